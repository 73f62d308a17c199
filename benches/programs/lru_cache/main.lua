-- Serves lookups through two least-recently-used caches, each a map and a doubly linked list.
local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function unlink(node)
  node.older.newer = node.newer
  node.newer.older = node.older
end

local function link_newest(ring, node)
  node.older, node.newer = ring.older, ring
  ring.older.newer = node
  ring.older = node
end

local function new_cache(capacity, load)
  local ring = {key = nil, value = nil, older = nil, newer = nil}
  ring.older, ring.newer = ring, ring
  return {nodes = {}, ring = ring, size = 0, capacity = capacity, load = load, hits = 0, misses = 0}
end

local function forget(cache, key)
  local node = cache.nodes[key]
  if node == nil then return end
  unlink(node)
  cache.nodes[key] = nil
  cache.size = cache.size - 1
end

local function get(cache, key)
  local node = cache.nodes[key]
  if node ~= nil then
    cache.hits = cache.hits + 1
    unlink(node)
  else
    cache.misses = cache.misses + 1
    if cache.size == cache.capacity then forget(cache, cache.ring.newer.key) end
    node = {key = key, value = cache.load(key), older = nil, newer = nil}
    cache.nodes[key] = node
    cache.size = cache.size + 1
  end
  link_newest(cache.ring, node)
  return node.value
end

local function main(requests)
  local users = new_cache(2000, function(id) return {id = id, region = id % 40, credit = id * 7 % 100} end)
  local pages = new_cache(300, function(path) return {path = path, weight = #path * 3} end)
  local served = 0
  for _ = 1, requests do
    local id = random(4) == 0 and random(20000) or random(1500)
    local user = get(users, id)
    served = served + user.credit
    if user.credit < 25 then served = served + get(pages, "/shop/" .. user.region .. "/" .. random(10)).weight end
    if random(50) == 0 then forget(users, id) end
  end
  print(string.format("%d %d %d %d %d", served, users.hits, users.misses, pages.hits, pages.misses))
end

main(tonumber(arg[1]))
