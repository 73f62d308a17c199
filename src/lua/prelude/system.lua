-- What a sandbox lacks, apart from io and debug: modules from files, and the os library.

function open_system()
  LOADED.os, LOADED.io, LOADED.debug = op.library("os"), new_io_library(), op.library("debug")
  PACKAGE.path = configured_path("LUA_PATH", "/usr/local/share/lua/5.4/?.lua;/usr/local/share/lua/5.4/?/init.lua;"
    .. "/usr/share/lua/5.4/?.lua;/usr/share/lua/5.4/?/init.lua;./?.lua;./?/init.lua")
  PACKAGE.cpath = configured_path("LUA_CPATH", "/usr/local/lib/lua/5.4/?.so;/usr/lib/lua/5.4/?.so;./?.so")
  PACKAGE.searchers[2], PACKAGE.searchers[3] = searchers.file, searchers.c_module
end

function configured_path(variable, default)
  local path = os.getenv(variable .. "_5_4") or os.getenv(variable) or default
  local before, after = string.match(path, "^(.-);;(.*)$")
  if before then path = (before == "" and "" or before .. ";") .. default .. (after == "" and "" or ";" .. after) end
  return path
end

function base.loadfile(path, mode, environment, argument_count)
  if path ~= nil then path = string_argument(1, "loadfile", path) end
  mode = string_argument(2, "loadfile", mode, "bt")
  local handle, problem = STANDARD_INPUT, nil
  if path then handle, problem = io.open(path) end
  if not handle then return nil, "cannot open " .. problem end
  local text, failure = file.read(handle, "a")
  if path then file.close(handle) end
  if not text then return nil, "cannot read " .. (path or "stdin") .. ": " .. failure end
  if argument_count < 3 then environment = GLOBALS end
  return load_text(without_file_prefix(text), path and "@" .. path or "=stdin", mode, environment)
end

function base.dofile(path)
  local chunk, problem = base.loadfile(path)
  if not chunk then op.throw(problem) end
  return chunk()
end

function replace_plain(text, old, new)
  return (string.gsub(text, (string.gsub(old, "%W", "%%%0")), (string.gsub(new, "%%", "%%%%"))))
end

function package.searchpath(name, path, separator, replacement, argument_count)
  name = string_argument(1, "package.searchpath", name, nil, argument_count)
  path = string_argument(2, "package.searchpath", path, nil, argument_count)
  separator = string_argument(3, "package.searchpath", separator, ".")
  replacement = string_argument(4, "package.searchpath", replacement, "/")
  if separator ~= "" then name = replace_plain(name, separator, replacement) end
  local candidates = replace_plain(path, "?", name)
  for candidate in string.gmatch(candidates, "[^;]+") do
    local handle = io.open(candidate)
    if handle then
      file.close(handle)
      return candidate
    end
  end
  return nil, "no file '" .. replace_plain(candidates, ";", "'\n\tno file '") .. "'"
end

function package.loadlib()
  return nil, "Weft cannot load C modules", "absent"
end

function searchers.file(name)
  if not op.is_string(PACKAGE.path) then op.fail("'package.path' must be a string") end
  local path, report = package.searchpath(name, PACKAGE.path)
  if not path then return report end
  local loader, problem = base.loadfile(path)
  if not loader then op.throw("error loading module '" .. name .. "' from file '" .. path .. "':\n\t" .. problem) end
  return loader, path
end

function searchers.c_module(name)
  if not op.is_string(PACKAGE.cpath) then op.fail("'package.cpath' must be a string") end
  local path, report = package.searchpath(name, PACKAGE.cpath)
  if not path then return report end
  op.throw("error loading module '" .. name .. "' from file '" .. path .. "':\n\tWeft cannot load C modules")
end

function os.exit(status, closes)
  if op.is_boolean(status) then status = status and 0 or 1 end
  EXIT_STATUS = integer_argument(1, "os.exit", status, 0)
  if closes then finalise(true) end
  op.halt()
end

function os.difftime(later, earlier, argument_count)
  later = integer_argument(1, "os.difftime", later, nil, argument_count)
  return op.to_float(later) - integer_argument(2, "os.difftime", earlier, nil, argument_count)
end

function os.setlocale(locale)
  if locale == nil or locale == "" or locale == "C" or locale == "POSIX" then return "C" end
  return nil
end
