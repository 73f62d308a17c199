-- The functions of the math library that native code can do in a few instructions.

function new_math_library()
  GENERATOR = new_generator()
  local library = op.library("math")
  library.pi, library.huge = 3.141592653589793, 1 / 0
  library.maxinteger, library.mininteger = 0x7fffffffffffffff, 0x8000000000000000
  return library
end

function integer_if_it_fits(whole)
  if whole >= -0x1p63 and whole < 0x1p63 then return op.to_integer(whole) end
  return whole
end

function math.floor(x, argument_count)
  if op.is_integer(x) then return x end
  return integer_if_it_fits(op.floor(number_argument(1, "math.floor", x, argument_count)))
end

function math.ceil(x, argument_count)
  if op.is_integer(x) then return x end
  return integer_if_it_fits(op.ceil(number_argument(1, "math.ceil", x, argument_count)))
end

function math.abs(x, argument_count) return op.abs(number_argument(1, "math.abs", x, argument_count)) end
function math.sqrt(x, argument_count) return op.sqrt(number_argument(1, "math.sqrt", x, argument_count)) end
function math.sin(x, argument_count) return op.sin(number_argument(1, "math.sin", x, argument_count)) end
function math.cos(x, argument_count) return op.cos(number_argument(1, "math.cos", x, argument_count)) end
function math.exp(x, argument_count) return op.exp(number_argument(1, "math.exp", x, argument_count)) end

function math.pow(x, y, argument_count)
  return number_argument(1, "math.pow", x, argument_count) ^ number_argument(2, "math.pow", y, argument_count)
end

function math.min(least, second, argument_count, ...)
  if argument_count == 0 then bad_argument(1, "math.min", "value expected") end
  if argument_count > 1 and second < least then least = second end
  for index = 3, argument_count do
    local other = op.nth(op.pack(...), index - 3)
    if other < least then least = other end
  end
  return least
end

function math.max(most, second, argument_count, ...)
  if argument_count == 0 then bad_argument(1, "math.max", "value expected") end
  if argument_count > 1 and most < second then most = second end
  for index = 3, argument_count do
    local other = op.nth(op.pack(...), index - 3)
    if most < other then most = other end
  end
  return most
end

function math.type(x, argument_count)
  if argument_count == 0 then bad_argument(1, "math.type", "value expected") end
  return op.is_integer(x) and "integer" or op.is_float(x) and "float" or nil
end

function math.tointeger(x, argument_count)
  if argument_count == 0 then bad_argument(1, "math.tointeger", "value expected") end
  return exact_integer(op.is_string(x) and to_number(x) or x)
end
