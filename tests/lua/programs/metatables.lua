local meta = {
  __add = function() return "add" end,
  __concat = function(a, b) return type(a) .. type(b) end,
  __len = function() return 42 end,
  __eq = function() return 1 end,
  __lt = function(a) return a == 1 end,
  __call = function(_, ...) return ... end,
  __index = function(_, key) return key .. "!" end,
  __newindex = function(t, key, value) rawset(t, key, value * 2) end,
  __tostring = function() return "object" end,
}
local a, b = setmetatable({}, meta), setmetatable({}, meta)
a.x = 1
print(a + 1, 1 .. a, #a, a == b, 1 < a, 1 > a, a.x, a.y, a, a(1, 2)) --> add numbertable 42 true true false 2 y! object 1 2

local weak = setmetatable({ {}, a }, { __mode = "v" })
setmetatable({}, { __gc = function() print("finalised") end })
collectgarbage() --> finalised
print(weak[1], weak[2]) --> nil object
