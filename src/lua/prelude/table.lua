-- The table library. It goes through metamethods, which may yield.

function check_table(position, name, value, event, given)
  if not op.is_table(value) and metafield(value, event) == nil then wrong_type(position, name, "table", value, given) end
end

function length_of(list, name, given)
  check_table(1, name, list, "__len", given)
  local length = #list
  if op.is_integer(length) then return length end
  return exact_integer(to_number(length)) or op.fail("object length is not an integer")
end

function table.insert(list, position, value, argument_count)
  local past = length_of(list, "table.insert", argument_count) + 1
  if argument_count == 2 then
    list[past] = position
    return
  end
  if argument_count ~= 3 then op.fail("wrong number of arguments to 'insert'") end
  position = integer_argument(2, "table.insert", position)
  if position < 1 or position - 1 > past - 1 then bad_argument(2, "table.insert", "position out of bounds") end
  while past > position do
    list[past] = list[past - 1]
    past = past - 1
  end
  list[position] = value
end

function table.remove(list, position, argument_count)
  local length = length_of(list, "table.remove", argument_count)
  position = integer_argument(2, "table.remove", position, length)
  if position ~= length and (position < 1 or position - 1 > length) then
    bad_argument(1, "table.remove", "position out of bounds")
  end
  local removed = list[position]
  while position < length do
    list[position] = list[position + 1]
    position = position + 1
  end
  list[position] = nil
  return removed
end

function table.concat(list, separator, first, last, argument_count)
  local length = length_of(list, "table.concat", argument_count)
  separator = string_argument(2, "table.concat", separator, "")
  first, last = integer_argument(3, "table.concat", first, 1), integer_argument(4, "table.concat", last, length)
  local pieces = op.array()
  for index = first, last do
    local piece = list[index]
    if not op.is_string(piece) and not is_number(piece) then
      op.fail("invalid value (" .. type_of(piece) .. ") at index " .. index .. " in table for 'concat'")
    end
    op.push(pieces, piece)
  end
  return join_array(pieces, separator)
end

function table.pack(...)
  local list = { ... }
  list.n = op.len(op.pack(...))
  return list
end

function table.unpack(list, first, last)
  first = integer_argument(2, "table.unpack", first, 1)
  if last == nil then last = exact_integer(to_number(#list)) or op.fail("object length is not an integer") end
  last = integer_argument(3, "table.unpack", last)
  if first > last then return end
  if last - first < 0 or last - first >= 1000000 then op.fail("too many results to unpack") end
  local values = op.array()
  for index = first, last do op.push(values, list[index]) end
  return values
end

function table.move(source, first, last, to, target, argument_count)
  first = integer_argument(2, "table.move", first, nil, argument_count)
  last = integer_argument(3, "table.move", last, nil, argument_count)
  to = integer_argument(4, "table.move", to, nil, argument_count)
  check_table(1, "table.move", source, "__index")
  if target == nil then target = source end
  check_table(5, "table.move", target, "__newindex")
  if last < first then return target end
  local span = last - first
  if span < 0 or span == 0x7fffffffffffffff then bad_argument(3, "table.move", "too many elements to move") end
  if to > 0x7fffffffffffffff - span then bad_argument(4, "table.move", "destination wrap around") end
  if to > last or to <= first or source ~= target then
    for offset = 0, span do target[to + offset] = source[first + offset] end
  else
    for offset = span, 0, -1 do target[to + offset] = source[first + offset] end
  end
  return target
end

function is_before(precedes, a, b)
  if precedes == nil then return a < b end
  return (precedes(a, b))
end

-- Orders the two ends and the middle, and so leaves their median in the middle.
function order_three(list, precedes, low, middle, high)
  local first, last = list[low], list[high]
  if is_before(precedes, last, first) then list[high], list[low] = first, last end
  if high - low == 1 then return end
  local between = list[middle]
  first = list[low]
  if is_before(precedes, between, first) then
    list[low], list[middle] = between, first
    return
  end
  last = list[high]
  if is_before(precedes, last, between) then list[high], list[middle] = between, last end
end

-- Gives the place where the pivot ends up. The ends stop both scans, unless the order contradicts itself.
function partition(list, precedes, low, middle, high)
  local pivot, parked = list[middle], high - 1
  list[parked], list[middle] = pivot, list[parked]
  local left, right = low + 1, parked - 1
  while true do
    while is_before(precedes, list[left], pivot) do
      if left == parked then op.fail("invalid order function for sorting") end
      left = left + 1
    end
    while is_before(precedes, pivot, list[right]) do
      if right < left then op.fail("invalid order function for sorting") end
      right = right - 1
    end
    if right < left then break end
    list[left], list[right] = list[right], list[left]
    left, right = left + 1, right - 1
  end
  list[left], list[parked] = list[parked], list[left]
  return left
end

-- Quicksort. Pivots are chosen as Lua chooses them, since programs come to rely on the order of equal elements.
function sort_range(list, precedes, low, high, noise)
  while low < high do
    local middle, quarter = (low + high) // 2, (high - low) // 4
    if high - low >= 100 and noise ~= 0 then middle = low + quarter + noise % (2 * quarter) end
    order_three(list, precedes, low, middle, high)
    if high - low < 3 then return end
    local split = partition(list, precedes, low, middle, high)
    local smaller
    if split - low < high - split then
      sort_range(list, precedes, low, split - 1, noise)
      smaller, low = split - low, split + 1
    else
      sort_range(list, precedes, split + 1, high, noise)
      smaller, high = high - split, split - 1
    end
    if (high - low) // 128 > smaller then noise = (noise + split) * 0x9e3779b97f4a7c15 >> 32 end
  end
end

function table.sort(list, precedes, argument_count)
  local length = length_of(list, "table.sort", argument_count)
  if length < 2 then return end
  if length >= 0x7fffffff then bad_argument(1, "table.sort", "array too big") end
  if precedes ~= nil and not op.is_function(precedes) then wrong_type(2, "table.sort", "function", precedes) end
  sort_range(list, precedes, 1, length, 0)
end
