-- The functions of the string and utf8 libraries that call back, keep state, or are worth inlining.

function string.byte(text, first, last, argument_count)
  if op.is_string(text) and last == nil then
    if first == nil then first = 1 end
    if op.is_integer(first) and first >= 1 and first <= op.len(text) then return op.get(text, first - 1) end
  end
  if argument_count == 0 then return bytes_of() end
  return bytes_of(text, first, last)
end

function string.format(template, argument_count, ...)
  template = string_argument(1, "string.format", template, nil, argument_count)
  local values = op.pack(...)
  local needs = op.pack(format_needs(template, values))
  if needs then
    values = op.slice(values, 0, op.len(values))
    for index = 0, op.len(needs) - 1 do
      local need, value = op.nth(needs, index), op.nth(values, index)
      if need == "text" then op.set(values, index, (to_text(value))) end
      if need == "identity" then op.set(values, index, (identity_of(value))) end
    end
  end
  return format_plain(template, op.spread(values))
end

function string.gmatch(subject, pattern, start, argument_count)
  subject = string_argument(1, "string.gmatch", subject, nil, argument_count)
  pattern = string_argument(2, "string.gmatch", pattern, nil, argument_count)
  start = integer_argument(3, "string.gmatch", start, 1)
  if start < 0 then start = #subject + start + 1 end
  local cursor = op.array(start > 0 and start - 1 or 0, false, 0)
  return function() return op.pack(next_match(subject, pattern, cursor, false)) or NO_VALUES end
end

function string.gsub(subject, pattern, replacement, most, argument_count)
  subject = string_argument(1, "string.gsub", subject, nil, argument_count)
  pattern = string_argument(2, "string.gsub", pattern, nil, argument_count)
  most = integer_argument(4, "string.gsub", most, #subject + 1)
  if op.is_string(replacement) or is_number(replacement) then return substitute(subject, pattern, replacement, most) end
  if not op.is_table(replacement) and not op.is_function(replacement) then
    wrong_type(3, "string.gsub", "string/function/table", replacement, argument_count)
  end
  -- The cursor holds the end of the last match, whether there was one, and its start.
  local cursor, pieces, copied, count = op.array(0, false, 0), op.array(), 0, 0
  while count < most do
    local captures = op.pack(next_match(subject, pattern, cursor, true))
    if not captures then break end
    count = count + 1
    local piece
    if op.is_table(replacement) then
      piece = replacement[op.nth(captures, 0)]
    else
      piece = replacement(op.spread(captures))
    end
    if piece then
      if not op.is_string(piece) and not is_number(piece) then
        op.fail("invalid replacement value (a " .. type_of(piece) .. ")")
      end
      op.push(pieces, op.slice(subject, copied, op.nth(cursor, 2)))
      op.push(pieces, piece)
      copied = op.nth(cursor, 0)
    end
  end
  op.push(pieces, op.slice(subject, copied, #subject))
  return (join_array(pieces, "")), count
end

function new_utf8_library()
  local library = op.library("utf8")
  library.charpattern = "[\0-\x7F\xC2-\xFD][\x80-\xBF]*"
  return library
end

function utf8.codes(text, is_lax, argument_count)
  return is_lax and next_lax_code or next_code, string_argument(1, "utf8.codes", text, nil, argument_count), 0
end
