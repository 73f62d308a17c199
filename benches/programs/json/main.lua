-- Encodes nested orders as JSON, parses the text back a byte at a time, and adds up what it finds.
local PRODUCTS = {"kettle", "lamp", "desk chair", "notebook", "cable", "monitor stand"}
local SPACE, QUOTE, COMMA, MINUS, COLON, ZERO, NINE, T, F = (' ",-:09tf'):byte(1, -1)
local OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT = ("[]{}"):byte(1, -1)

local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function order(id)
  local lines = {}
  for i = 1, 1 + random(5) do
    lines[i] = {product = PRODUCTS[random(6) + 1], count = 1 + random(9), cents = random(20000), gift = random(4) == 0}
  end
  local customer = {name = "customer " .. random(1000), scores = {random(10), random(100), -random(50) - 1}}
  return {id = id, customer = customer, lines = lines, paid = random(2) == 0}
end

local function encode(value)
  local parts = {}
  local kind = type(value)
  if kind == "string" then
    return '"' .. value .. '"'
  elseif kind == "table" and #value > 0 then
    for _, item in ipairs(value) do parts[#parts + 1] = encode(item) end
    return "[" .. table.concat(parts, ", ") .. "]"
  elseif kind == "table" then
    for key, item in pairs(value) do parts[#parts + 1] = encode(key) .. ": " .. encode(item) end
    return "{" .. table.concat(parts, ", ") .. "}"
  end
  return tostring(value)
end

local function peek(reader)
  while reader.text:byte(reader.at) == SPACE do reader.at = reader.at + 1 end
  return reader.text:byte(reader.at)
end

local function accept(reader, byte)
  if peek(reader) ~= byte then return false end
  reader.at = reader.at + 1
  return true
end

local function expect(reader, byte)
  if not accept(reader, byte) then error("unexpected byte at " .. reader.at) end
end

local function parse_string(reader)
  expect(reader, QUOTE)
  local start = reader.at
  while reader.text:byte(reader.at) ~= QUOTE do reader.at = reader.at + 1 end
  reader.at = reader.at + 1
  return reader.text:sub(start, reader.at - 2)
end

local function is_digit(byte) return byte >= ZERO and byte <= NINE end

local function parse_number(reader)
  local sign, number = accept(reader, MINUS) and -1 or 1, 0
  while is_digit(reader.text:byte(reader.at)) do
    number = number * 10 + reader.text:byte(reader.at) - ZERO
    reader.at = reader.at + 1
  end
  return sign * number
end

local function parse(reader)
  if accept(reader, OPEN_OBJECT) then
    local object = {}
    while not accept(reader, CLOSE_OBJECT) do
      local key = parse_string(reader)
      expect(reader, COLON)
      object[key] = parse(reader)
      accept(reader, COMMA)
    end
    return object
  end
  if accept(reader, OPEN_ARRAY) then
    local items = {}
    while not accept(reader, CLOSE_ARRAY) do
      items[#items + 1] = parse(reader)
      accept(reader, COMMA)
    end
    return items
  end
  local byte = peek(reader)
  if byte == QUOTE then return parse_string(reader) end
  if byte ~= T and byte ~= F then return parse_number(reader) end
  reader.at = reader.at + (byte == T and 4 or 5)
  return byte == T
end

local function main(batches)
  local length, revenue, letters = 0, 0, 0
  for _ = 1, batches do
    local orders = {}
    for id = 0, 19 do orders[#orders + 1] = order(id) end
    local text = encode(orders)
    length = length + #text
    for _, parsed in ipairs(parse({text = text, at = 1})) do
      letters = letters + #parsed.customer.name + parsed.customer.scores[3]
      for _, line in ipairs(parsed.lines) do
        if parsed.paid and not line.gift then revenue = revenue + line.count * line.cents end
      end
    end
  end
  print(string.format("%d %d %d", length, revenue, letters))
end

main(tonumber(arg[1]))
