-- What lists of values, loops and to-be-closed variables need.

function append_values(array, values)
  if not op.is_array(values) then
    op.push(array, values)
    return array
  end
  for index = 0, op.len(values) - 1 do op.push(array, op.nth(values, index)) end
  return array
end

-- Nils are stored last, so that the table's length counts them if a value follows.
function store_values(target, offset, values)
  if not op.is_array(values) then
    op.set(target, offset + 1, values)
    return
  end
  local has_nil = false
  for index = 1, op.len(values) do
    local value = op.nth(values, index - 1)
    if value == nil then value, has_nil = false, true end
    op.set(target, offset + index, value)
  end
  if not has_nil then return end
  for index = 1, op.len(values) do
    if op.nth(values, index - 1) == nil then op.set(target, offset + index, nil) end
  end
end

function for_number(value, role)
  if is_number(value) then return value end
  return to_number(value) or op.fail("bad 'for' " .. role .. " (number expected, got " .. type_in_message(value) .. ")")
end

function for_limit(limit)
  return for_number(limit, "limit")
end

function for_step(step)
  local number = for_number(step, "step")
  if number == 0 then op.fail("'for' step is zero") end
  return op.is_string(step) and op.to_float(number) or number
end

function for_start(start, step)
  if op.is_integer(start) and op.is_integer(step) then return start end
  return op.to_float(for_number(start, "initial value"))
end

-- The last integer that a loop may reach, or nil if it reaches none.
function for_integer_limit(limit, step)
  limit = for_limit(limit)
  if op.is_integer(limit) then return limit end
  local rounded = exact_integer(step > 0 and op.floor(limit) or op.ceil(limit))
  if rounded then return rounded end
  if step > 0 and limit > 0 then return 0x7fffffffffffffff end
  if step < 0 and limit < 0 then return 0x8000000000000000 end
  return nil
end

-- These two give the first cursor of a loop that need not call its iterator, or else -1.
function is_next(iterator, control, state)
  if op.same(iterator, base.next) and control == nil and op.is_table(state) then return 0 end
  return -1
end

function is_ipairs(iterator, control)
  if op.same(iterator, iterators.ipairs) and op.is_integer(control) and control == 0 then return 0 end
  return -1
end

function check_closable(value, name)
  if metafield(value, "__close") == nil then op.fail("variable '" .. name .. "' got a non-closable value") end
end

function close_with(value, problem)
  local handler = metafield(value, "__close")
  check_handler(handler, "__close")
  handler(value, problem)
end

function close_value(value)
  close_with(value, nil)
end

-- Gives back what was caught, for the caller to throw on.
function close_after_error(caught, value)
  if value then
    local problem = error_value(caught)
    if op.same(problem, CLOSING) then problem = nil end
    close_with(value, problem)
  end
  return caught
end
