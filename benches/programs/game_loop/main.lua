-- Runs a tower defence game: entities of five shapes with `update` methods, events, and state in globals.
local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local entities = {}
local monsters = {}
local listeners = {}
local tick = 0
local score = 0
local gold = 0
local escaped = 0

local function on(name, listener)
  if listeners[name] == nil then listeners[name] = {} end
  table.insert(listeners[name], listener)
end

local function emit(name, event)
  for _, listener in ipairs(listeners[name]) do listener(event) end
end

local function filter(items, keep)
  local kept = {}
  for _, item in ipairs(items) do
    if keep(item) then kept[#kept + 1] = item end
  end
  return kept
end

local function is_alive(entity) return entity.alive end
local function clamp(value, low, high) return math.max(low, math.min(high, value)) end
local function distance(a, b) return math.abs(a.x - b.x) + math.abs(a.y - b.y) end

local function update_spark(self)
  self.x = self.x + self.dx
  self.y = self.y + self.dy
  self.life = self.life - 1
  self.alive = self.life > 0
end

local function spark(at)
  return {update = update_spark, alive = true, x = at.x, y = at.y, dx = random(9) / 4.0 - 1.0, dy = 0.5, life = 4 + random(8)}
end

local function update_monster(self)
  self.x = self.x + self.speed
  self.y = clamp(self.y + random(3) - 1, 0, 100)
  if self.x > 400 then
    self.alive = false
    emit("escape", {monster = self})
  end
end

local function monster()
  return {update = update_monster, alive = true, health = 20 + random(60), speed = 1 + random(3), x = 0, y = random(100)}
end

local function update_arrow(self)
  local target = self.target
  self.x = self.x + clamp(target.x - self.x, -8, 8)
  self.y = self.y + clamp(target.y - self.y, -8, 8)
  self.alive = target.alive and distance(self, target) > 2
  if not self.alive and target.alive then emit("hit", {monster = target, damage = self.damage}) end
end

local function arrow(from, target)
  return {update = update_arrow, alive = true, target = target, damage = from.damage, x = from.x, y = from.y}
end

local function update_tower(self)
  if tick < self.ready then return end
  local target = nil
  for _, candidate in ipairs(monsters) do
    if distance(self, candidate) < self.reach and (target == nil or candidate.x > target.x) then target = candidate end
  end
  if target == nil then return end
  table.insert(entities, arrow(self, target))
  self.ready = tick + 5
end

local function tower(x, y)
  return {x = x, y = y, reach = 60, damage = 4 + random(6), ready = 0, update = update_tower, alive = true}
end

local function update_gate(self)
  if tick % self.period ~= 0 then return end
  local arrival = monster()
  table.insert(entities, arrival)
  table.insert(monsters, arrival)
end

on("hit", function(event)
  event.monster.health = event.monster.health - event.damage
  if event.monster.health <= 0 then
    event.monster.alive = false
    emit("kill", {monster = event.monster, bounty = event.monster.speed * 5})
  end
end)
on("hit", function(event) table.insert(entities, spark(event.monster)) end)
on("kill", function(event) gold = gold + event.bounty end)
on("kill", function(event) score = score + 400 - event.monster.x end)
on("escape", function(event) escaped = escaped + 1 end)

table.insert(entities, {period = 3, update = update_gate, alive = true})
for i = 0, 11 do table.insert(entities, tower(30 + i * 30, 20 + i % 3 * 30)) end
for _ = 1, tonumber(arg[1]) do
  tick = tick + 1
  for i = 1, #entities do
    local entity = entities[i]
    if entity.alive then entity:update() end
  end
  entities = filter(entities, is_alive)
  monsters = filter(monsters, is_alive)
end
print(string.format("%d %d %d %d", score, gold, escaped, #entities))
