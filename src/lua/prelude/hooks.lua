-- Debug hooks. `HOOKS` maps threads to theirs, and is nil until one is set.

function debug.sethook(...)
  local thread, callback, mask, count = ...
  if not op.is_thread(thread) then thread, callback, mask, count = coroutine.running(), thread, callback, mask end
  HOOKS = HOOKS or base.setmetatable({}, { __mode = "k" })
  HOOKS[thread] = nil
  if callback == nil then return end
  if not op.is_function(callback) then wrong_type(1, "debug.sethook", "function", callback) end
  mask, count = string_argument(2, "debug.sethook", mask), integer_argument(3, "debug.sethook", count, 0)
  local hook = { callback = callback, count = count, left = count }
  for letter in string.gmatch(mask, "[crl]") do hook[letter] = letter end
  HOOKS[thread] = hook
end

function debug.gethook(thread)
  local hook = HOOKS and HOOKS[op.is_thread(thread) and thread or coroutine.running()]
  if not hook then return nil end
  return hook.callback, (hook.c or "") .. (hook.r or "") .. (hook.l or ""), hook.count
end

-- A hook is not told of what it does itself.
function current_hook()
  local hook = HOOKS[coroutine.running()]
  return hook and not hook.is_running and hook
end

function run_hook(hook, event, line)
  hook.is_running = true
  local outcome, succeeded = op.attempt(hook.callback(event, line))
  hook.is_running = false
  if not succeeded then op.rethrow(outcome) end
end

function report_call()
  local hook = current_hook()
  if hook and hook.c then run_hook(hook, "call") end
end

function report_return()
  local hook = current_hook()
  if hook and hook.r then run_hook(hook, "return") end
end

function report_line(line)
  local hook = current_hook()
  if not hook then return end
  if hook.count > 0 then
    hook.left = hook.left > 1 and hook.left - 1 or hook.count
    if hook.left == hook.count then run_hook(hook, "count") end
  end
  if hook.l then run_hook(hook, "line", line) end
end
