-- Resumes a generator ten million times.
local resume, yield = coroutine.resume, coroutine.yield
local generator = coroutine.create(function(i)
  while true do
    yield(i)
    i = i + 1
  end
end)
local sum = 0
for _ = 1, 10000000 do
  local _, value = resume(generator, 0)
  sum = sum + value
end
print(string.format("%d", sum))
