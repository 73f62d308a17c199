local seen = {}
for i = math.maxinteger - 1, math.maxinteger do seen[#seen + 1] = i - math.maxinteger end
for i = 1, 2.5 do seen[#seen + 1] = i end
for x = 1, 0, -0.5 do seen[#seen + 1] = x end
print(table.concat(seen, " ")) --> -1 0 1 2 1.0 0.5 0.0

local closures = {}
for i, step in ipairs { 1, 10, 100 } do
  if i == 2 then goto skip end
  closures[#closures + 1] = function() i = i + step; return i end
  ::skip::
end
print(closures[1](), closures[1](), closures[2]()) --> 2 3 103

local function countdown(n) if n == 0 then return "done" end return countdown(n - 1) end
print(countdown(3000)) --> done

local function closer(name)
  return setmetatable({}, { __close = function(_, problem) print(name, problem) end })
end
for _ in next, { 1 }, nil, closer("loop") do break end --> loop nil
print(pcall(function()
  local a <close> = closer("a")
  local b <close> = closer("b")
  error("stop", 0)
end))
--> b stop
--> a stop
--> false stop

local pairs = function() return ipairs { "shadowed" } end
for key, value in pairs { x = 1 } do print(key, value) end --> 1 shadowed
