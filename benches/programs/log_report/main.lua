-- Writes web server log lines, then splits, cleans and tallies them into a text report.
local METHODS = {"get", "GET", "Get", "post", "PUT", "delete"}
local SECTIONS = {"Shop", "blog", "API", "static", "account", "help"}
local STATUSES = {200, 200, 200, 200, 304, 404, 500}
local AGENTS = {"Mozilla/5.0 (X11; Linux)", "curl/8.4", "Examplebot/2.1", "Mozilla/5.0 (Phone)"}

local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function pick(choices) return choices[random(#choices) + 1] end

-- Lua's library has no split or trim. These avoid patterns, which LuaJIT does not compile.
local function split(text, separator)
  local parts, start = {}, 1
  while true do
    local at = text:find(separator, start, true)
    if at == nil then break end
    parts[#parts + 1] = text:sub(start, at - 1)
    start = at + #separator
  end
  parts[#parts + 1] = text:sub(start)
  return parts
end

local function trim(text)
  local first, last = 1, #text
  while first <= last and text:byte(first) <= 32 do first = first + 1 end
  while last > first and text:byte(last) <= 32 do last = last - 1 end
  return text:sub(first, last)
end

local function log_line()
  local path = "/" .. pick(SECTIONS) .. "/item-" .. random(300)
  if random(3) == 0 then path = path .. "?page=" .. random(9) end
  local fields = {pick(METHODS), " " .. path .. "  ", tostring(pick(STATUSES)), tostring(random(50000)), pick(AGENTS)}
  return table.concat(fields, "|")
end

local function without_query(path)
  local mark = path:find("?", 1, true)
  return mark and path:sub(1, mark - 1) or path
end

local function parse(line)
  local fields = split(line, "|")
  local path = without_query(trim(fields[2])):lower()
  return {
    method = fields[1]:upper(),
    section = split(path, "/")[2],
    status = tonumber(fields[3]),
    size = tonumber(fields[4]),
    robot = fields[5]:find("bot", 1, true) ~= nil,
  }
end

local function pad(text, width) return text .. string.rep(" ", math.max(0, width - #text)) end

local function report(log)
  local totals, rows = {}, {}
  for _, line in ipairs(split(log, "\n")) do
    local entry = parse(line)
    if not entry.robot then
      local key = entry.method .. " " .. entry.section
      if totals[key] == nil then
        totals[key] = {key = key, requests = 0, errors = 0, size = 0}
        rows[#rows + 1] = totals[key]
      end
      local total = totals[key]
      total.requests = total.requests + 1
      total.size = total.size + entry.size
      if entry.status >= 400 then total.errors = total.errors + 1 end
    end
  end
  local text = ""
  for _, row in ipairs(rows) do
    text = text .. pad(row.key, 16) .. pad(tostring(row.requests), 6) .. pad(tostring(row.errors), 6)
    text = text .. string.format("%.3f", row.size / 1000.0) .. " kB\n"
  end
  return text
end

local function main(days)
  local checksum, length = 0, 0
  for _ = 1, days do
    local lines = {}
    for _ = 1, 500 do lines[#lines + 1] = log_line() end
    local text = report(table.concat(lines, "\n"))
    length = length + #text
    for at = 1, #text do checksum = (checksum * 31 + text:byte(at)) % 1000003 end
  end
  print(string.format("%d %d", length, checksum))
end

main(tonumber(arg[1]))
