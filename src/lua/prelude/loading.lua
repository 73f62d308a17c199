-- `load`, `require` and the package library.

function load_text(text, name, mode, environment)
  local kind = string.byte(text) == 27 and "binary" or "text"
  if not string.find(mode, string.sub(kind, 1, 1), 1, true) then
    return nil, "attempt to load a " .. kind .. " chunk (mode is '" .. mode .. "')"
  end
  if kind == "binary" then return nil, "binary chunks are not supported" end
  -- Only a collection unloads the chunks that are no longer used.
  LOADS = (LOADS or 0) + 1
  if LOADS % 256 == 0 then op.collect() end
  local bind, problem = compile_chunk(text, name, open_system ~= nil, NEEDS_CELLS, NEEDS_HOOKS)
  if not bind then return nil, problem end
  return bind(environment)
end

function read_pieces(reader)
  local pieces = op.array()
  while true do
    local piece = reader()
    if piece == nil or piece == "" then return (join(op.spread(pieces))) end
    if not op.is_string(piece) and not is_number(piece) then op.fail("reader function must return a string") end
    op.push(pieces, piece)
  end
end

function base.load(chunk, name, mode, environment, argument_count)
  mode = string_argument(3, "load", mode, "bt")
  if argument_count < 4 then environment = GLOBALS end
  if op.is_string(chunk) or is_number(chunk) then
    chunk = join(chunk)
    return load_text(chunk, string_argument(2, "load", name, chunk), mode, environment)
  end
  name = string_argument(2, "load", name, "=(load)")
  if not op.is_function(chunk) then wrong_type(1, "load", "function", chunk, argument_count) end
  local text, succeeded = op.attempt(read_pieces(chunk))
  if not succeeded then return nil, (caught_error(text)) end
  return load_text(text, name, mode, environment)
end

function searchers.preload(name)
  local loader = PRELOAD[name]
  if loader == nil then return "no field package.preload['" .. name .. "']" end
  return loader, ":preload:"
end

function new_package_library()
  PRELOAD = {}
  PACKAGE = op.library("package")
  PACKAGE.config, PACKAGE.path, PACKAGE.cpath = "/\n;\n?\n!\n-\n", "", ""
  PACKAGE.loaded, PACKAGE.preload, PACKAGE.searchers = LOADED, PRELOAD, { searchers.preload }
  return PACKAGE
end

function find_loader(name)
  local all, report = PACKAGE.searchers, ""
  if not op.is_table(all) then op.fail("'package.searchers' must be a table") end
  for _, searcher in iterators.ipairs, all, 0 do
    local loader, origin = searcher(name)
    if op.is_function(loader) then return loader, origin end
    if op.is_string(loader) then report = report .. "\n\t" .. loader end
  end
  op.fail("module '" .. name .. "' not found:" .. report)
end

function base.require(name, argument_count)
  name = string_argument(1, "require", name, nil, argument_count)
  if LOADED[name] then return LOADED[name] end
  local loader, origin = find_loader(name)
  local module = loader(name, origin)
  if module ~= nil then LOADED[name] = module end
  if LOADED[name] == nil then LOADED[name] = true end
  return LOADED[name], origin
end
