-- The coroutine library. `op.status` gives 0 for new, 1 for yielded, 2 for running, 3 for resuming and 4 for ended.

function new_coroutine(body, name, given)
  if not op.is_function(body) then wrong_type(1, name, "function", body, given) end
  return op.new_thread(function(arguments) return body(op.spread(arguments)) end)
end

function coroutine.create(body, argument_count)
  return new_coroutine(body, "coroutine.create", argument_count)
end

-- The main program is no coroutine to the VM, so one that never runs stands for it.
function coroutine.running()
  if op.running() then return op.running(), false end
  MAIN_THREAD = MAIN_THREAD or new_coroutine(base.type)
  return MAIN_THREAD, true
end

function status_of(thread)
  if op.same(thread, MAIN_THREAD) then return op.running() and "normal" or "running" end
  local status = op.status(thread)
  return status < 2 and "suspended" or status == 2 and "running" or status == 3 and "normal" or "dead"
end

function coroutine.status(thread, argument_count)
  if not op.is_thread(thread) then wrong_type(1, "coroutine.status", "thread", thread, argument_count) end
  return status_of(thread)
end

function coroutine.isyieldable(thread, argument_count)
  if argument_count == 0 then return op.can_yield() end
  if not op.is_thread(thread) then wrong_type(1, "coroutine.isyieldable", "thread", thread) end
  return not op.same(thread, MAIN_THREAD)
end

function coroutine.yield(...)
  if not op.running() then op.throw("attempt to yield from outside a coroutine") end
  return op.yield(op.pack(...))
end

function why_not_resumable(thread)
  if op.status(thread) < 2 and not op.same(thread, MAIN_THREAD) then return nil end
  return op.status(thread) == 4 and "cannot resume dead coroutine" or "cannot resume non-suspended coroutine"
end

function coroutine.resume(thread, argument_count, ...)
  if not op.is_thread(thread) then wrong_type(1, "coroutine.resume", "thread", thread, argument_count) end
  local refusal = why_not_resumable(thread)
  if refusal then return false, refusal end
  local outcome, succeeded = op.attempt(op.resume(thread, op.pack(...)))
  if succeeded then return true, op.spread(outcome) end
  local problem = error_value(outcome)
  FAILURES = FAILURES or base.setmetatable({}, { __mode = "k" })
  FAILURES[thread] = { problem = problem, frames = op.nth(outcome, 2) }
  return false, problem
end

function coroutine.wrap(body, argument_count)
  local thread = new_coroutine(body, "coroutine.wrap", argument_count)
  return function(...)
    if op.status(thread) >= 2 then op.fail(why_not_resumable(thread)) end
    local outcome, succeeded = op.attempt(op.resume(thread, op.pack(...)))
    if succeeded then return outcome end
    local problem = error_value(outcome)
    if op.is_string(problem) then op.set(outcome, 1, position_at(op.frames(), 1) .. problem) end
    op.rethrow(outcome)
  end
end

function coroutine.close(thread, argument_count)
  if not op.is_thread(thread) then wrong_type(1, "coroutine.close", "thread", thread, argument_count) end
  local status = status_of(thread)
  if status == "dead" then
    local failure = FAILURES and FAILURES[thread]
    if not failure then return true end
    FAILURES[thread] = nil
    return false, failure.problem
  end
  if status ~= "suspended" then op.fail("cannot close a " .. status .. " coroutine") end
  local outcome, has_yielded = op.attempt(op.resume_throw(thread, CLOSING))
  while has_yielded and op.status(thread) == 1 do
    local again, yielded_again = op.attempt(op.resume_throw(thread, "attempt to yield across a C-call boundary"))
    outcome, has_yielded = again, yielded_again
  end
  if has_yielded or op.same(op.nth(outcome, 1), CLOSING) then return true end
  return false, (error_value(outcome))
end
