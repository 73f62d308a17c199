-- Finds shortest routes in a road map keyed by town name, with Dijkstra's method and a binary heap.
local SIDE = 40

local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function town(x, y) return "town-" .. x .. "-" .. y end
local function random_town() return town(random(SIDE), random(SIDE)) end

local function add_road(roads, from, to, length)
  if roads[from] == nil then roads[from] = {} end
  table.insert(roads[from], {to = to, length = length})
end

local function connect(roads, a, b, length)
  add_road(roads, a, b, length)
  add_road(roads, b, a, length)
end

local function enqueue(queue, entry)
  local at = #queue + 1
  queue[at] = entry
  while at > 1 do
    local parent = math.floor(at / 2)
    if queue[parent].cost <= entry.cost then break end
    queue[at], queue[parent] = queue[parent], entry
    at = parent
  end
end

local function dequeue(queue)
  local first, last = queue[1], table.remove(queue)
  if #queue == 0 then return first end
  local at = 1
  while 2 * at <= #queue do
    local child = 2 * at
    if child < #queue and queue[child + 1].cost < queue[child].cost then child = child + 1 end
    if last.cost <= queue[child].cost then break end
    queue[at] = queue[child]
    at = child
  end
  queue[at] = last
  return first
end

local function shortest(roads, start, goal)
  local costs, previous, queue = {}, {}, {{town = start, cost = 0}}
  costs[start] = 0
  while #queue > 0 do
    local here = dequeue(queue)
    if here.town == goal then break end
    if here.cost <= costs[here.town] then
      for _, road in ipairs(roads[here.town]) do
        local cost, known = here.cost + road.length, costs[road.to]
        if known == nil or cost < known then
          costs[road.to] = cost
          previous[road.to] = here.town
          enqueue(queue, {town = road.to, cost = cost})
        end
      end
    end
  end
  local stops, at = 0, goal
  while at ~= start do
    stops = stops + 1
    at = previous[at]
  end
  return costs[goal], stops
end

local function main(queries)
  local roads = {}
  for x = 0, SIDE - 1 do
    for y = 0, SIDE - 1 do
      if x > 0 then connect(roads, town(x, y), town(x - 1, y), 5 + random(20)) end
      if y > 0 then connect(roads, town(x, y), town(x, y - 1), 5 + random(20)) end
    end
  end
  for _ = 1, SIDE do connect(roads, random_town(), random_town(), 60 + random(100)) end
  local distance, visited = 0, 0
  for _ = 1, queries do
    local cost, stops = shortest(roads, random_town(), random_town())
    distance = distance + cost
    visited = visited + stops
  end
  print(string.format("%d %d", distance, visited))
end

main(tonumber(arg[1]))
