-- The basic library, and the start and end of a program.

function run_program(bind)
  NO_VALUES = op.array()
  -- What `coroutine.close` throws, which no program can get hold of.
  CLOSING = {}
  local globals = op.library("base")
  GLOBALS = globals
  LOADED = {
    _G = globals,
    coroutine = op.library("coroutine"),
    math = new_math_library(),
    string = op.library("string"),
    table = op.library("table"),
    utf8 = new_utf8_library(),
  }
  LOADED.package = new_package_library()
  op.set_metatable("", new_string_metatable(LOADED.string))
  -- A sandbox has no such function, so the name is that of an empty global.
  if open_system then open_system() end
  for name, library in base.next, LOADED do globals[name] = library end
  globals._VERSION = "Lua 5.4"

  local arguments = op.pack(program_arguments())
  globals.arg = { op.spread(arguments) }
  globals.arg[0] = chunk_name(bind(globals))
  local outcome, succeeded = op.attempt(bind(globals)(op.spread(arguments)))
  if not succeeded then op.set(outcome, 1, describe_error(error_value(outcome))) end
  finalise(true)
  if not succeeded then op.rethrow(outcome) end
end

function describe_error(problem)
  if op.is_string(problem) or is_number(problem) or metafield(problem, "__tostring") then return to_text(problem) end
  return "(error object is a " .. type_of(problem) .. " value)"
end

function finalise(takes_all)
  if IS_FINALISING then return end
  IS_FINALISING = true
  -- All are taken first, so that a finaliser which asks for another cannot keep this going.
  local due = op.array()
  for value in next_to_finalise, takes_all do op.push(due, value) end
  for index = 0, op.len(due) - 1 do
    local value = op.nth(due, index)
    op.set(due, index, nil)
    local finaliser = metafield(value, "__gc")
    if finaliser ~= nil then
      local caught, succeeded = op.attempt(finaliser(value))
      if not succeeded then base.warn("error in __gc (", describe_error(error_value(caught)), ")") end
    end
  end
  IS_FINALISING = false
end

function next_to_finalise(takes_all)
  return op.next_to_finalise(takes_all)
end

function collect_and_finalise()
  op.collect()
  if not IS_COLLECTOR_STOPPED then finalise(false) end
end

function base.collectgarbage(option, setting)
  option = string_argument(1, "collectgarbage", option, "collect")
  if option == "collect" or option == "step" then
    op.collect()
    finalise(false)
    return option == "step" or 0
  elseif option == "count" then
    return heap_bytes() / 1024
  elseif option == "isrunning" then
    return not IS_COLLECTOR_STOPPED
  elseif option == "stop" or option == "restart" then
    IS_COLLECTOR_STOPPED = option == "stop"
    return 0
  end
  -- The collector has no tuning, so a setting is only remembered.
  COLLECTOR_SETTINGS = COLLECTOR_SETTINGS or { mode = "incremental", setpause = 200, setstepmul = 100 }
  if option == "incremental" or option == "generational" then
    option, setting = "mode", option
  elseif option == "setpause" or option == "setstepmul" then
    setting = integer_argument(2, "collectgarbage", setting, 0)
  else
    bad_argument(1, "collectgarbage", "invalid option '" .. option .. "'")
  end
  local previous = COLLECTOR_SETTINGS[option]
  COLLECTOR_SETTINGS[option] = setting
  return previous
end

function base.warn(...)
  local pieces = op.pack(...)
  string_argument(1, "warn", op.nth(pieces, 0), nil, op.len(pieces))
  for index = 2, op.len(pieces) do string_argument(index, "warn", op.nth(pieces, index - 1)) end
  local message = join(...)
  if op.len(pieces) == 1 and string.sub(message, 1, 1) == "@" then
    if message == "@on" or message == "@off" then SHOWS_WARNINGS = message == "@on" end
  elseif SHOWS_WARNINGS then
    write_error("Lua warning: " .. message .. "\n")
  end
end

function base.error(problem, level)
  level = integer_argument(2, "error", level, 1)
  if op.is_string(problem) and level > 0 then problem = position_at(op.frames(), level) .. problem end
  op.throw(problem)
end

function base.assert(...)
  if ... then return ... end
  local count = op.len(op.pack(...))
  if count == 0 then bad_argument(1, "assert", "value expected") end
  if count == 1 then op.fail("assertion failed!") end
  op.throw(op.nth(op.pack(...), 1))
end

-- The error that was caught, unless it is the closing of the coroutine, which nothing may stop.
function caught_error(caught)
  if op.same(op.nth(caught, 1), CLOSING) then op.rethrow(caught) end
  return error_value(caught)
end

function base.pcall(callee, argument_count, ...)
  if argument_count == 0 then bad_argument(1, "pcall", "value expected") end
  local outcome, succeeded = op.attempt(callee(...))
  if succeeded then return true, op.spread(outcome) end
  return false, (caught_error(outcome))
end

function base.xpcall(callee, handler, argument_count, ...)
  if not op.is_function(handler) then wrong_type(2, "xpcall", "function", handler, argument_count) end
  local outcome, succeeded = op.attempt(callee(...))
  if succeeded then return true, op.spread(outcome) end
  -- An error in the handler goes to the handler again.
  for _ = 1, 200 do
    local problem, outer = caught_error(outcome), FAILED_FRAMES
    FAILED_FRAMES = op.nth(outcome, 2)
    local result, handled = op.attempt(handler(problem))
    FAILED_FRAMES = outer
    if handled then return false, op.nth(result, 0) end
    if op.nth(result, 0) == "stack_overflow" then break end
    outcome = result
  end
  return false, "error in error handling"
end

function base.type(value, argument_count)
  if argument_count == 0 then bad_argument(1, "type", "value expected") end
  return type_of(value)
end

-- A number that stands for an object in print, and tells nothing of its address.
function identity_of(value)
  if value == nil or op.is_boolean(value) or is_number(value) then return nil end
  if not IDENTITIES then
    IDENTITIES, LAST_IDENTITY = base.setmetatable({}, { __mode = "k" }), 0x10000000
  end
  if not IDENTITIES[value] then
    LAST_IDENTITY = LAST_IDENTITY + 16
    IDENTITIES[value] = LAST_IDENTITY
  end
  return IDENTITIES[value]
end

function to_text(value)
  local handler = metafield(value, "__tostring")
  if handler ~= nil then
    value = handler(value)
    if not op.is_string(value) and not is_number(value) then op.fail("'__tostring' must return a string") end
  end
  if op.is_string(value) then return value end
  if is_number(value) then return join(value) end
  if value == nil then return "nil" end
  if op.is_boolean(value) then return value and "true" or "false" end
  return type_in_message(value) .. format_plain(": 0x%08x", identity_of(value))
end

function base.tostring(value, argument_count)
  if argument_count == 0 then bad_argument(1, "tostring", "value expected") end
  return to_text(value)
end

function base.print(...)
  local values = op.pack(...)
  for index = 0, op.len(values) - 1 do
    local text = to_text(op.nth(values, index))
    write_output(index > 0 and "\t" or "", text)
  end
  write_output("\n")
end

function base.select(position, ...)
  local values = op.pack(...)
  local count = op.len(values)
  if position == "#" then return count end
  position = integer_argument(1, "select", position)
  if position < 0 then position = count + position + 1 end
  if position < 1 then bad_argument(1, "select", "index out of range") end
  if position > count then return end
  return op.slice(values, position - 1, count)
end

function base.next(object, key, argument_count)
  if not op.is_table(object) then wrong_type(1, "next", "table", object, argument_count) end
  local cursor = 0
  if key ~= nil then
    local found, is_known = op.attempt(op.find_cursor(object, key))
    if not is_known then op.throw("invalid key to 'next'") end
    cursor = found
  end
  cursor = op.next_cursor(object, cursor)
  if cursor == 0 then return nil end
  return op.key_at(object, cursor), op.value_at(object, cursor)
end

function base.pairs(object, argument_count)
  if argument_count == 0 then bad_argument(1, "pairs", "value expected") end
  local handler = metafield(object, "__pairs")
  if handler == nil then return base.next, object, nil end
  local iterator, state, control = handler(object)
  return iterator, state, control
end

function iterators.ipairs(object, index)
  index = integer_argument(2, "for iterator", index) + 1
  local value = object[index]
  if value == nil then return nil end
  return index, value
end

function base.ipairs(object, argument_count)
  if argument_count == 0 then bad_argument(1, "ipairs", "value expected") end
  return iterators.ipairs, object, 0
end

function base.getmetatable(value, argument_count)
  if argument_count == 0 then bad_argument(1, "getmetatable", "value expected") end
  local shown = metafield(value, "__metatable")
  if shown ~= nil then return shown end
  return op.metatable(value)
end

function attach_metatable(object, metatable)
  op.set_metatable(object, metatable)
  if metatable == nil then return object end
  local mode = op.get(metatable, "__mode")
  if op.is_string(mode) then
    op.weaken(metatable, (string.find(mode, "k") and 1 or 0) | (string.find(mode, "v") and 2 or 0))
  end
  if op.get(metatable, "__gc") ~= nil then op.watch(object) end
  return object
end

function base.setmetatable(object, metatable, argument_count)
  if not op.is_table(object) then wrong_type(1, "setmetatable", "table", object, argument_count) end
  if not op.is_table(metatable) and (metatable ~= nil or argument_count < 2) then
    wrong_type(2, "setmetatable", "nil or table", metatable, argument_count)
  end
  if metafield(object, "__metatable") ~= nil then op.fail("cannot change a protected metatable") end
  return attach_metatable(object, metatable)
end

function base.rawequal(a, b, argument_count)
  if argument_count < 2 then bad_argument(argument_count + 1, "rawequal", "value expected") end
  return op.same(a, b)
end

function base.rawlen(value, argument_count)
  if op.is_table(value) or op.is_string(value) then return op.len(value) end
  wrong_type(1, "rawlen", "table or string", value, argument_count)
end

function base.rawget(object, key, argument_count)
  if not op.is_table(object) then wrong_type(1, "rawget", "table", object, argument_count) end
  if argument_count < 2 then bad_argument(2, "rawget", "value expected") end
  return op.get(object, key)
end

function base.rawset(object, key, value, argument_count)
  if not op.is_table(object) then wrong_type(1, "rawset", "table", object, argument_count) end
  if argument_count < 3 then bad_argument(argument_count + 1, "rawset", "value expected") end
  raw_set(object, key, value)
  return object
end
