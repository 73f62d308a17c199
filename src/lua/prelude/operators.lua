-- What an operator does when its instruction has no meaning for the operands.
--
-- In a message for `op.fail_operand`, "\1" and "\2" stand where the name of the first or second operand belongs.

function metafield(value, event)
  local metatable = op.metatable(value)
  if metatable ~= nil then return op.get(metatable, event) end
  return nil
end

function check_handler(handler, event)
  if op.is_function(handler) or metafield(handler, "__call") ~= nil then return end
  refuse_operand("call", handler, " (metamethod '" .. op.slice(event, 2, #event) .. "')")
end

function either_metafield(a, b, event)
  local handler = metafield(a, event)
  if handler == nil then handler = metafield(b, event) end
  if handler ~= nil then check_handler(handler, event) end
  return handler
end

function is_number(value)
  return op.is_integer(value) or op.is_float(value)
end

function type_of(value)
  if op.is_table(value) then return "table" end
  if op.is_string(value) then return "string" end
  if op.is_integer(value) or op.is_float(value) then return "number" end
  if value == nil then return "nil" end
  if op.is_function(value) then return "function" end
  if op.is_boolean(value) then return "boolean" end
  if op.is_thread(value) then return "thread" end
  return "userdata"
end

function type_in_message(value)
  local name = metafield(value, "__name")
  if op.is_string(name) and (op.is_table(value) or op.is_userdata(value)) then return name end
  return type_of(value)
end

function refuse_operand(action, value, marker)
  op.fail_operand("attempt to " .. action .. " a " .. type_in_message(value) .. " value" .. marker)
end

function arithmetic(a, b, event)
  local handler = either_metafield(a, b, event)
  if handler ~= nil then return (handler(a, b)) end
  if is_number(a) then refuse_operand("perform arithmetic on", b, "\2") end
  refuse_operand("perform arithmetic on", a, "\1")
end

function meta_add(a, b) return arithmetic(a, b, "__add") end
function meta_subtract(a, b) return arithmetic(a, b, "__sub") end
function meta_multiply(a, b) return arithmetic(a, b, "__mul") end
function meta_divide(a, b) return arithmetic(a, b, "__div") end
function meta_power(a, b) return arithmetic(a, b, "__pow") end
function meta_negate(a) return arithmetic(a, a, "__unm") end

function meta_floor_divide(a, b)
  if op.is_integer(a) and op.is_integer(b) then op.fail("attempt to divide by zero") end
  return arithmetic(a, b, "__idiv")
end

function meta_modulo(a, b)
  if op.is_integer(a) and op.is_integer(b) then op.fail("attempt to perform 'n%0'") end
  return arithmetic(a, b, "__mod")
end

-- The integer that a number equals, or nil.
function exact_integer(value)
  if op.is_integer(value) then return value end
  if op.is_float(value) and op.same(op.floor(value), value) and value >= -0x1p63 and value < 0x1p63 then
    return op.to_integer(value)
  end
  return nil
end

function bitwise(a, b, event)
  local handler = either_metafield(a, b, event)
  if handler ~= nil then return (handler(a, b)) end
  if not is_number(a) then refuse_operand("perform bitwise operation on", a, "\1") end
  if not is_number(b) then refuse_operand("perform bitwise operation on", b, "\2") end
  op.fail_operand("number" .. (exact_integer(a) and "\2" or "\1") .. " has no integer representation")
end

function meta_and(a, b)
  local x, y = exact_integer(a), exact_integer(b)
  if x and y then return x & y end
  return bitwise(a, b, "__band")
end

function meta_or(a, b)
  local x, y = exact_integer(a), exact_integer(b)
  if x and y then return x | y end
  return bitwise(a, b, "__bor")
end

function meta_xor(a, b)
  local x, y = exact_integer(a), exact_integer(b)
  if x and y then return x ~ y end
  return bitwise(a, b, "__bxor")
end

function meta_not(a)
  local x = exact_integer(a)
  if x then return ~x end
  return bitwise(a, a, "__bnot")
end

function shift_left(a, b)
  local x, count = exact_integer(a), exact_integer(b)
  if not (x and count) then return bitwise(a, b, "__shl") end
  if count >= 64 or count <= -64 then return 0 end
  if count >= 0 then return op.shl(x, count) end
  return op.shr(x, -count)
end

function shift_right(a, b)
  local x, count = exact_integer(a), exact_integer(b)
  if not (x and count) then return bitwise(a, b, "__shr") end
  return shift_left(x, -count)
end

function meta_concat(a, b)
  local a_is_text = op.is_string(a) or is_number(a)
  if a_is_text and (op.is_string(b) or is_number(b)) then return join(a, b) end
  local handler = either_metafield(a, b, "__concat")
  if handler ~= nil then return (handler(a, b)) end
  if a_is_text then refuse_operand("concatenate", b, "\2") end
  refuse_operand("concatenate", a, "\1")
end

function meta_length(value)
  local handler = metafield(value, "__len")
  if handler == nil then refuse_operand("get length of", value, "\1") end
  return (handler(value, value))
end

function meta_equal(a, b)
  local handler = either_metafield(a, b, "__eq")
  return handler ~= nil and not not handler(a, b)
end

function compare(a, b, event)
  local handler = either_metafield(a, b, event)
  if handler ~= nil then return not not handler(a, b) end
  local first, second = type_in_message(a), type_in_message(b)
  if first == second then op.fail("attempt to compare two " .. first .. " values") end
  op.fail("attempt to compare " .. first .. " with " .. second)
end

function meta_less(a, b) return compare(a, b, "__lt") end
function meta_less_or_equal(a, b) return compare(a, b, "__le") end
function meta_greater(a, b) return compare(b, a, "__lt") end
function meta_greater_or_equal(a, b) return compare(b, a, "__le") end

-- The key is known to be absent from the receiver itself.
function meta_index(receiver, key)
  for depth = 1, 2000 do
    local handler = metafield(receiver, "__index")
    if op.is_function(handler) then return (handler(receiver, key)) end
    if handler == nil then
      if op.is_table(receiver) then return nil end
      refuse_operand("index", receiver, depth == 1 and "\1" or "")
    end
    receiver = handler
    if op.is_table(receiver) then
      local value = op.get(receiver, key)
      if value ~= nil then return value end
    end
  end
  op.fail("'__index' chain too long; possible loop")
end

function refuse_key(target, key, value)
  raw_set(target, key, value)
end

function raw_set(target, key, value)
  if key == nil or not op.same(key, key) then op.fail(key == nil and "table index is nil" or "table index is NaN") end
  op.set(target, key, value)
end

function meta_new_index(target, key, value)
  for depth = 1, 2000 do
    local handler = metafield(target, "__newindex")
    if op.is_table(target) and (handler == nil or op.get(target, key) ~= nil) then
      raw_set(target, key, value)
      return
    elseif op.is_function(handler) then
      handler(target, key, value)
      return
    elseif handler == nil then
      refuse_operand("index", target, depth == 1 and "\1" or "")
    end
    target = handler
  end
  op.fail("'__newindex' chain too long; possible loop")
end

function check_callable(callee)
  if metafield(callee, "__call") == nil then refuse_operand("call", callee, "\1") end
end

function meta_call(callee, ...)
  local handler = metafield(callee, "__call")
  if handler == nil then refuse_operand("call", callee, "\1") end
  return handler(callee, ...)
end

-- Strings take part in arithmetic through their metatable, from which a program may remove this.
function string_arithmetic(event, operate)
  return function(a, b)
    local x, y = to_number(a), to_number(b)
    if x and y then return operate(x, y) end
    local handler = not op.is_string(b) and metafield(b, event)
    if handler then return (handler(a, b)) end
    local verb = op.slice(event, 2, #event)
    op.fail("attempt to " .. verb .. " a '" .. type_of(a) .. "' with a '" .. type_of(b) .. "'")
  end
end

function new_string_metatable(library)
  return {
    __index = library,
    __add = string_arithmetic("__add", function(a, b) return a + b end),
    __sub = string_arithmetic("__sub", function(a, b) return a - b end),
    __mul = string_arithmetic("__mul", function(a, b) return a * b end),
    __div = string_arithmetic("__div", function(a, b) return a / b end),
    __idiv = string_arithmetic("__idiv", function(a, b) return a // b end),
    __mod = string_arithmetic("__mod", function(a, b) return a % b end),
    __pow = string_arithmetic("__pow", function(a, b) return a ^ b end),
    __unm = string_arithmetic("__unm", function(a) return -a end),
  }
end
