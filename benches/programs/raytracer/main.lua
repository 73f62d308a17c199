-- Renders a scene of mixed shapes, with a new vector for every step and methods held in fields.
local function vec(x, y, z) return {x = x, y = y, z = z} end
local function add(a, b) return vec(a.x + b.x, a.y + b.y, a.z + b.z) end
local function sub(a, b) return vec(a.x - b.x, a.y - b.y, a.z - b.z) end
local function scale(a, k) return vec(a.x * k, a.y * k, a.z * k) end
local function dot(a, b) return a.x * b.x + a.y * b.y + a.z * b.z end
local function unit(a) return scale(a, 1.0 / math.sqrt(dot(a, a))) end

local function hit_sphere(self, ray)
  local offset = sub(self.centre, ray.origin)
  local along = dot(offset, ray.direction)
  local gap = self.radius * self.radius - dot(offset, offset) + along * along
  if along < 0.0 or gap < 0.0 then return nil end
  return {shape = self, distance = along - math.sqrt(gap)}
end

local function hit_plane(self, ray)
  local slope = dot(self.up, ray.direction)
  if slope >= 0.0 then return nil end
  return {shape = self, distance = (dot(self.up, ray.origin) + self.offset) / -slope}
end

local function hit_disc(self, ray)
  local hit = hit_plane(self, ray)
  if hit == nil or hit.distance < 0.0 then return nil end
  local offset = sub(add(ray.origin, scale(ray.direction, hit.distance)), self.centre)
  return dot(offset, offset) < self.radius * self.radius and hit or nil
end

local function sphere_normal(self, point) return unit(sub(point, self.centre)) end
local function flat_normal(self, point) return self.up end

local function sphere(centre, radius, colour)
  return {centre = centre, radius = radius, colour = colour, shine = 0.4, hit = hit_sphere, normal = sphere_normal}
end

local function plane(up, offset, colour)
  return {up = up, offset = offset, colour = colour, shine = 0.1, hit = hit_plane, normal = flat_normal}
end

local function disc(centre, up, radius, colour)
  return {
    centre = centre, up = up, offset = -dot(up, centre), radius = radius,
    colour = colour, shine = 0.8, hit = hit_disc, normal = flat_normal,
  }
end

local function nearest(scene, ray)
  local best = nil
  for _, shape in ipairs(scene.shapes) do
    local hit = shape:hit(ray)
    if hit ~= nil and hit.distance > 0.000001 and (best == nil or hit.distance < best.distance) then best = hit end
  end
  return best
end

local function trace(scene, ray, depth)
  local hit = nearest(scene, ray)
  if hit == nil then return scene.sky end
  local shape = hit.shape
  local point = add(ray.origin, scale(ray.direction, hit.distance))
  local normal = shape:normal(point)
  local colour = scale(shape.colour, 0.1)
  for _, light in ipairs(scene.lights) do
    local towards = unit(sub(light, point))
    local strength = dot(towards, normal)
    if strength > 0.0 and nearest(scene, {origin = point, direction = towards}) == nil then
      colour = add(colour, scale(shape.colour, strength * 0.5))
    end
  end
  if depth == 0 then return colour end
  local bounce = sub(ray.direction, scale(normal, 2.0 * dot(normal, ray.direction)))
  return add(colour, scale(trace(scene, {origin = point, direction = bounce}, depth - 1), shape.shine))
end

local function main(size)
  local scene = {
    sky = vec(0.2, 0.3, 0.5),
    lights = {vec(-4.0, 6.0, -2.0), vec(5.0, 4.0, 0.0)},
    shapes = {
      plane(vec(0.0, 1.0, 0.0), 1.0, vec(0.8, 0.8, 0.7)),
      sphere(vec(0.0, 0.0, 4.0), 1.0, vec(0.9, 0.2, 0.2)),
      sphere(vec(-1.8, -0.4, 3.2), 0.6, vec(0.2, 0.9, 0.3)),
      disc(vec(1.5, 1.2, 6.0), unit(vec(-0.3, -0.1, -1.0)), 1.5, vec(0.1, 0.1, 0.1)),
      sphere(vec(1.4, -0.6, 2.8), 0.4, vec(0.2, 0.3, 0.9)),
    },
  }
  local total = vec(0.0, 0.0, 0.0)
  for row = 0, size - 1 do
    for column = 0, size - 1 do
      local direction = unit(vec(column / size - 0.5, 0.5 - row / size, 0.8))
      total = add(total, trace(scene, {origin = vec(0.0, 0.2, 0.0), direction = direction}, 3))
    end
  end
  print(string.format("%.3f %.3f %.3f", total.x, total.y, total.z))
end

main(tonumber(arg[1]))
