print(("%5.2f|%-3d|%s|%q"):format(1 / 3, 7, nil, 'a"b')) -->  0.33|7  |nil|"a\"b"
print(("k = v"):find("(%w) = (%w)")) --> 1 5 k v
print(("abc"):gsub("%w", { a = 1, b = false })) --> 1bc 3
print(("abc"):gsub("()b", function(at) return at * 2 end)) --> a4c 1
for word in ("one two"):gmatch("%a+") do io.write(word:upper():reverse(), ";") end
print(("ab"):rep(3, "-"), ("hello"):sub(-3, -2), ("A"):byte()) --> ENO;OWT;ab-ab-ab ll 65
print(string.unpack("<i2z", string.pack("<i2z", -2, "hi"))) --> -2 hi 6
print(utf8.char(233, 8364), utf8.len("é€"), utf8.codepoint("€")) --> é€ 2 8364

local list = { 5, 2, 8, 1 }
table.insert(list, 2, 9)
table.sort(list, function(a, b) return a > b end)
print(table.remove(list, 1), table.unpack(table.move(list, 1, 2, 3))) --> 9 8 5 8 5
print(math.floor(-2.5), math.max(1, 2.5, 2), math.fmod(-7, 3), tonumber("z", 36)) --> -3 2.5 -1 35
print(os.date("!%Y-%m-%d", 86400 * 365)) --> 1971-01-01

local file = io.tmpfile()
file:write("first\n", 0x1f, " rest"):seek("set")
print(file:read("l", "n", "a")) --> first 31  rest
print(file:close(), io.type(file)) --> true closed file

package.preload.answer = load("return { value = base + 2 }", "=answer", "t", { base = 40 })
print(require("answer").value) --> 42
local chunk = load("return value")
print(debug.setupvalue(chunk, 1, { value = "set" }), chunk()) --> _ENV set
