local thread = coroutine.create(function(a, b)
  print(pcall(function() return coroutine.yield(a + b, a - b) end))
  local guard <close> = setmetatable({}, { __close = function() print("closed") end })
  pcall(coroutine.yield)
  print("not reached")
end)
print(coroutine.resume(thread, 5, 3)) --> true 8 2
coroutine.resume(thread, "x", "y") --> true x y
print(coroutine.close(thread), coroutine.status(thread))
--> closed
--> true dead
print(coroutine.resume(thread)) --> false cannot resume dead coroutine
print(pcall(coroutine.wrap(function() error("inner", 0) end))) --> false inner
