-- Applies bank requests of several shapes to accounts held in globals. A refused request throws.
local seed = 42

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local accounts = {}
local refusals = {}
local journal = {}
local fees = 0
local applied = 0

local function account_name(number) return "acct-" .. number end
local function refuse(reason, name) error({reason = reason, account = name}) end

local function find(name)
  local account = accounts[name]
  if account == nil then refuse("unknown", name) end
  if account.frozen then refuse("frozen", name) end
  return account
end

local function record(account, change)
  account.balance = account.balance + change
  journal[#journal + 1] = {account = account.name, change = change}
end

local function debit(account, amount)
  local fee = amount > 400 and 3 or 1
  if account.balance + account.overdraft < amount + fee then refuse("funds", account.name) end
  fees = fees + fee
  record(account, -amount - fee)
end

local function apply(request)
  local kind = request.kind
  if kind == "deposit" then
    record(find(request.account), request.amount)
  elseif kind == "withdraw" then
    debit(find(request.account), request.amount)
  elseif kind == "transfer" then
    local source, target = find(request.source), find(request.target)
    debit(source, request.amount)
    record(target, request.amount)
  else
    local account = find(request.account)
    record(account, account.balance > 0 and account.balance % 7 or -5)
  end
end

local function next_request()
  local choice, name = random(10), account_name(random(505))
  if choice < 3 then return {kind = "deposit", account = name, amount = random(500)} end
  if choice < 6 then return {kind = "withdraw", account = name, amount = random(480)} end
  if choice < 9 then return {kind = "transfer", source = name, target = account_name(random(500)), amount = random(300)} end
  return {kind = "interest", account = name}
end

local function close_day()
  local net = 0
  for _, entry in ipairs(journal) do net = net + entry.change end
  journal = {}
  return net
end

for number = 0, 499 do
  local name = account_name(number)
  accounts[name] = {name = name, balance = 1000, overdraft = number % 4 * 100, frozen = number % 97 == 0}
end
local net = 0
for _ = 1, tonumber(arg[1]) do
  for _ = 1, 1000 do
    local ok, failure = pcall(apply, next_request())
    if ok then
      applied = applied + 1
    else
      refusals[failure.reason] = (refusals[failure.reason] or 0) + 1
    end
  end
  net = net + close_day()
end
print(string.format("%d %d %d %d %d %d", applied, net, fees, refusals.unknown, refusals.frozen, refusals.funds))
