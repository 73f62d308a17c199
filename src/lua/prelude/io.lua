-- The io library, on top of the natives that are the methods of files.

function new_io_library()
  local library = op.library("io")
  library.stdin, library.stdout, library.stderr = standard_files()
  STANDARD_INPUT, INPUT, OUTPUT = library.stdin, library.stdin, library.stdout
  op.set_metatable(INPUT, {
    __index = op.library("file"),
    __name = "FILE*",
    __close = function(handle) if io.type(handle) == "file" then file.close(handle) end end,
    __tostring = function(handle)
      return io.type(handle) == "file" and format_plain("file (0x%08x)", (identity_of(handle))) or "file (closed)"
    end,
  })
  return library
end

function check_open(handle, name)
  local state = io.type(handle)
  if not state then wrong_type(1, name, "FILE*", handle) end
  if state ~= "file" then op.fail("attempt to use a closed file") end
  return handle
end

function chosen_file(choice, mode, name)
  if not op.is_string(choice) and not is_number(choice) then return check_open(choice, name) end
  local handle, problem = io.open(choice, mode)
  return handle or op.fail("cannot open file '" .. choice .. "' (" .. string.sub(problem, #join(choice) + 3) .. ")")
end

function default_file(handle, role)
  if io.type(handle) ~= "file" then op.fail("default " .. role .. " file is closed") end
  return handle
end

function io.input(choice)
  if choice ~= nil then INPUT = chosen_file(choice, "r", "io.input") end
  return INPUT
end

function io.output(choice)
  if choice ~= nil then OUTPUT = chosen_file(choice, "w", "io.output") end
  return OUTPUT
end

function io.close(handle, argument_count)
  return file.close(argument_count == 0 and OUTPUT or handle)
end

function io.flush() return file.flush((default_file(OUTPUT, "output"))) end
function io.read(...) return read_default(default_file(INPUT, "input"), ...) end
function io.write(...) return write_default(default_file(OUTPUT, "output"), ...) end

function line_reader(handle, formats, closes)
  if op.len(formats) > 250 then bad_argument(252, "lines", "too many arguments") end
  return function()
    if io.type(handle) ~= "file" then op.fail("file is already closed") end
    local results = op.pack(file.read(handle, op.spread(formats)))
    if op.nth(results, 0) then return results end
    if op.nth(results, 1) then op.fail(op.nth(results, 1)) end
    if closes then file.close(handle) end
  end
end

function file.lines(handle, ...)
  return line_reader(check_open(handle, "lines"), op.pack(...), false)
end

function io.lines(path, ...)
  if path == nil then return line_reader(check_open(INPUT, "io.lines"), op.pack(...), false) end
  local handle, problem = io.open(string_argument(1, "io.lines", path))
  if not handle then op.fail(problem) end
  return line_reader(handle, op.pack(...), true), nil, nil, handle
end

function io.tmpfile()
  local path = os.tmpname()
  local handle = op.pack(io.open(path, "w+"))
  os.remove(path)
  return handle
end
