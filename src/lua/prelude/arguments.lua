-- Checks of a library function's arguments.

function bad_argument(position, name, problem)
  op.fail("bad argument #" .. position .. " to '" .. name .. "' (" .. problem .. ")")
end

-- `given` is the number of arguments, if the function knows it.
function wrong_type(position, name, wanted, value, given)
  local found = given and given < position and "no value" or type_in_message(value)
  bad_argument(position, name, wanted .. " expected, got " .. found)
end

function integer_argument(position, name, value, default, given)
  if op.is_integer(value) then return value end
  if value == nil and default then return default end
  local number = to_number(value) or wrong_type(position, name, "number", value, given)
  return exact_integer(number) or bad_argument(position, name, "number has no integer representation")
end

function number_argument(position, name, value, given)
  if op.is_float(value) or op.is_integer(value) then return value end
  return op.to_float(to_number(value) or wrong_type(position, name, "number", value, given))
end

function string_argument(position, name, value, default, given)
  if op.is_string(value) then return value end
  if value == nil and default then return default end
  if not is_number(value) then wrong_type(position, name, "string", value, given) end
  return join(value)
end
