print(7 // 2, -7 // 2, 7 % -3, 7 / 2, 2 ^ 10, 7.5 // 2) --> 3 -4 -2 3.5 1024.0 3.0
print(1 << 63, 1 << 64, -1 >> 1, 1 << -1, 3.0 | 4, ~0) --> -9223372036854775808 0 9223372036854775807 0 7 -1
print("10" + 1, "0x10" * 1.5, 1 .. 2.0, 1 == 1.0, "a" < "b") --> 11 24.0 12.0 true true
print(nil and 1, false or "b", not 0, 1 and 2 or 3) --> nil b false 2

local function three() return 1, nil, 3 end
local function count(...) return select("#", ...) end
print(count(three()), count((three())), count(three(), three()), count()) --> 3 1 4 0
print(#{ three() }, select(-1, three())) --> 3 3

local list, at = { 10, 20, x = 1, [5] = 50, 30 }, 1
at, list[at], list.x = 2, list[3], at
print(at, list[1], list.x, list[5]) --> 2 30 1 50
