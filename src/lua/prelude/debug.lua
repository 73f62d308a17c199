-- The debug library. While a handler of `xpcall` runs, the calls that failed count as its callers.

function debug.traceback(...)
  local thread, message, level = ...
  if not op.is_thread(thread) then thread, message, level = nil, thread, message end
  if message ~= nil and not op.is_string(message) and not is_number(message) then return message end
  local lines
  if thread and status_of(thread) ~= "running" then
    local failure = FAILURES and FAILURES[thread]
    lines = describe_calls(integer_argument(3, "debug.traceback", level, 0), failure and failure.frames or thread)
  else
    lines = describe_calls(integer_argument(2, "debug.traceback", level, 1) - 1, op.frames(), FAILED_FRAMES)
  end
  return (message and message .. "\n" or "") .. "stack traceback:" .. lines
end

function debug.getinfo(...)
  local thread, subject, options = ...
  if not op.is_thread(thread) then thread, subject, options = nil, thread, subject end
  options = string_argument(2, "debug.getinfo", options, "")
  if string.find(options, "[^SlnrutLf]") then bad_argument(2, "debug.getinfo", "invalid option") end
  if op.is_function(subject) then return function_info(subject) end
  local level = integer_argument(1, "debug.getinfo", subject)
  if thread and status_of(thread) ~= "running" then return call_info(level, thread) end
  if level == 0 then return function_info(debug.getinfo) end
  return call_info(level - 1, op.frames(), FAILED_FRAMES)
end

-- Gives a local's name and value, and then assigns to it if there is a further argument.
function exchange_local(caller, thread, level, index, ...)
  level, index = integer_argument(1, caller, level), integer_argument(2, caller, index)
  local name, held
  if thread and status_of(thread) ~= "running" then
    name, held = find_local(level, thread, nil, index, ...)
  else
    name, held = find_local(level, op.frames(), FAILED_FRAMES, index, ...)
  end
  if name == false and level ~= 0 then bad_argument(1, caller, "level out of range") end
  if not name then return nil end
  if not op.is_cell(held) then return name, held end
  if op.len(op.pack(...)) > 0 then op.cell_set(held, (...)) end
  return name, op.cell_get(held)
end

function debug.getlocal(thread, level, index)
  if not op.is_thread(thread) then thread, level, index = nil, thread, level end
  return op.pack(exchange_local("debug.getlocal", thread, level, index))
end

function debug.setlocal(thread, level, index, value)
  if not op.is_thread(thread) then thread, level, index, value = nil, thread, level, index end
  return (exchange_local("debug.setlocal", thread, level, index, value))
end

function upvalue_of(closure, index, name)
  if not op.is_function(closure) then wrong_type(1, name, "function", closure) end
  return find_upvalue(closure, (integer_argument(2, name, index)))
end

function cell_of(held)
  if op.is_cell(held) then return held end
  op.fail("the upvalue is fixed: its chunk was loaded before any that mentions 'setupvalue'")
end

function debug.getupvalue(closure, index)
  local name, held = upvalue_of(closure, index, "debug.getupvalue")
  if not name then return end
  if op.is_cell(held) then held = op.cell_get(held) end
  return name, held
end

function debug.setupvalue(closure, index, value)
  local name, held = upvalue_of(closure, index, "debug.setupvalue")
  if not name then return end
  op.cell_set(cell_of(held), value)
  return name
end

function debug.upvalueid(closure, index)
  local name, held = upvalue_of(closure, index, "debug.upvalueid")
  return name and identity_of(cell_of(held))
end

function debug.getmetatable(value, argument_count)
  if argument_count == 0 then bad_argument(1, "debug.getmetatable", "value expected") end
  return op.metatable(value)
end

function debug.setmetatable(value, metatable, argument_count)
  if not op.is_table(metatable) and (metatable ~= nil or argument_count < 2) then
    wrong_type(2, "debug.setmetatable", "nil or table", metatable, argument_count)
  end
  if op.is_table(value) then return attach_metatable(value, metatable) end
  -- Integers and floats are two types to the VM, and one to Lua.
  if is_number(value) then op.set_metatable(op.is_float(value) and 0 or 0.0, metatable) end
  op.set_metatable(value, metatable)
  return value
end
