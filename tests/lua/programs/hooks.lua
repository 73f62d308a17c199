local function sum(last)
  local total = 0
  for i = 1, last do
    total = total + i
  end
  return total
end

local lines = {}
debug.sethook(function(_, line) lines[#lines + 1] = line end, "l")
sum(2)
debug.sethook()
print(table.concat(lines, " "), debug.gethook()) --> 11 2 3 4 3 4 3 6 12 nil

local events = {}
debug.sethook(function(event)
  if debug.getinfo(2, "f").func == sum then events[#events + 1] = event end
end, "cr")
sum(1)
debug.sethook()
print(table.concat(events, " ")) --> call return

local endless = coroutine.create(load("while true do end"))
debug.sethook(endless, function() error("enough", 0) end, "", 100)
print(coroutine.resume(endless)) --> false enough
