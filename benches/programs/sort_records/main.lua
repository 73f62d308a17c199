-- Merge-sorts a table of staff records by several comparators, some of them composed from closures.
local TEAMS = {"sales", "support", "research", "legal", "design", "finance", "shipping"}
local SYLLABLES = {"al", "be", "cor", "da", "el", "fi", "gus", "han", "is", "jo", "ka", "lu", "mi"}

local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function pick(choices) return choices[random(#choices) + 1] end

local function employee(id)
  local name = pick(SYLLABLES) .. pick(SYLLABLES) .. pick(SYLLABLES)
  return {id = id, name = name, team = pick(TEAMS), age = 20 + random(45), rating = random(1000) / 200.0}
end

local function slice(items, first, last) return table.move(items, first, last, 1, {}) end

local function merge(left, right, compare)
  local merged = {}
  local i, j = 1, 1
  while i <= #left or j <= #right do
    if j > #right or i <= #left and compare(left[i], right[j]) <= 0 then
      merged[#merged + 1] = left[i]
      i = i + 1
    else
      merged[#merged + 1] = right[j]
      j = j + 1
    end
  end
  return merged
end

local function sorted(items, compare)
  if #items < 2 then return items end
  local middle = math.floor(#items / 2)
  return merge(sorted(slice(items, 1, middle), compare), sorted(slice(items, middle + 1, #items), compare), compare)
end

local function order(a, b) return a < b and -1 or a > b and 1 or 0 end
local function by(key) return function(a, b) return order(key(a), key(b)) end end
local function descending(compare) return function(a, b) return compare(b, a) end end

local function chain(first, second)
  return function(a, b)
    local outcome = first(a, b)
    return outcome ~= 0 and outcome or second(a, b)
  end
end

local function main(rounds)
  local comparators = {
    function(a, b) return a.age - b.age end,
    by(function(e) return e.name end),
    chain(by(function(e) return e.team end), descending(by(function(e) return e.rating end))),
  }
  local checksum, first = 0, ""
  for _ = 1, rounds do
    local staff = {}
    for id = 0, 999 do staff[#staff + 1] = employee(id) end
    for _, compare in ipairs(comparators) do
      local ranked = sorted(staff, compare)
      for _, e in ipairs(ranked) do checksum = (checksum * 31 + e.id) % 1000003 end
      first = ranked[1].name
    end
  end
  print(string.format("%d %s", checksum, first))
end

main(tonumber(arg[1]))
