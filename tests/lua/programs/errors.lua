local function try(f, ...) print((select(2, pcall(f, ...)))) end
local t = {}
try(function() return t.a.b end) --> test.lua:3: attempt to index a nil value (field 'a')
try(function() return 1 + t end) --> test.lua:4: attempt to perform arithmetic on a table value (upvalue 't')
try(function() return missing() end) --> test.lua:5: attempt to call a nil value (global 'missing')
try(function(x) return x | 1 end, 1.5) --> test.lua:6: number (local 'x') has no integer representation
try(function() return 1 < "2" end) --> test.lua:7: attempt to compare number with string
try(function() ("x"):rep({}) end) --> test.lua:8: bad argument #1 to 'rep' (number expected, got table)
try(function() return error("here") end) --> test.lua:9: here
try(string.rep) --> bad argument #1 to 'string.rep' (string expected, got no value)
print(xpcall(error, function(problem) return problem.code end, { code = 5 })) --> false 5
print(load("x =", "=chunk")) --> nil chunk:1: unexpected symbol near <eof>
print(debug.getinfo(1).currentline, debug.getinfo(try).linedefined) --> 13 1
print(debug.getlocal(1, 2) == "t", select(2, debug.getlocal(1, 2)) == t) --> true true
local plain = 1
print(debug.setlocal(1, 3, "changed"), plain) --> plain changed
local paused = coroutine.create(function(given) coroutine.yield(); return (function() return given end)() end)
coroutine.resume(paused, 3)
print(debug.getlocal(paused, 1, 1)) --> given 3
print(debug.setlocal(paused, 1, 1, 9), coroutine.resume(paused)) --> given true 9
