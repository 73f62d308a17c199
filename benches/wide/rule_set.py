"""Prints a program that applies 300 pricing rules, each a test and an action, to a stream of orders."""

from random import Random

random = Random(1)
COUNTRIES = ["de", "fr", "us", "jp", "br", "in"]
TAGS = ["gift", "bulk", "fragile", "cold", "digital"]


def condition() -> str:
    return random.choice([
        f"order.total > {random.randrange(50, 900)}",
        f"order.weight * {random.randrange(2, 9)}.5 < {random.randrange(20, 200)}.0",
        f'order.customer.country == "{random.choice(COUNTRIES)}"',
        f"order.customer.years >= {random.randrange(1, 9)}",
        f"len(order.lines) > {random.randrange(1, 4)}",
        f'has_tag(order, "{random.choice(TAGS)}")',
        f"order.coupon != nil && order.coupon.percent > {random.randrange(5, 25)}",
        f"units(order) % {random.randrange(2, 6)} == 0",
    ])


def action(n: int) -> str:
    return random.choice([
        f"verdict.discount += math.min(order.total / {random.randrange(10, 50)}, {random.randrange(5, 30)})",
        f"verdict.shipping += order.weight * 0.{random.randrange(1, 9)}",
        f'push(verdict.notes, "rule {n}")',
        f"verdict.risk = math.max(verdict.risk, order.lines[0].price % {random.randrange(7, 90)})",
        f"for _, line := range order.lines {{ verdict.points += line.units * {random.randrange(1, 6)} }}",
    ])


print("// out: 8041989 175919")
for n in range(300):
    test = random.choice([" && ", " || "]).join(f"({condition()})" for _ in range(random.randrange(1, 4)))
    print(f"func test{n}(order) {{ return {test} }}")
    print(f"func act{n}(order, verdict) {{ {action(n)}; {action(n)} }}")
print(f"rules := [{', '.join(f'{{test: test{n}, act: act{n}}}' for n in range(300))}]")
print(f"countries, tags := {COUNTRIES}, {TAGS}".replace("'", '"'))
print("""seed := 7
func random(limit) {
    seed = seed * 16807 % 2147483647
    return seed % limit
}

func has_tag(order, tag) {
    for _, line := range order.lines {
        if line.tag == tag { return true }
    }
    return false
}

func units(order) {
    sum := 0
    for _, line := range order.lines { sum += line.units }
    return sum
}

func next_order() {
    lines, total := [], 0
    for _ := range 1 + random(4) {
        line := {tag: tags[random(len(tags))], units: 1 + random(5), price: 5 + random(90)}
        total += line.units * line.price
        push(lines, line)
    }
    return {
        customer: {country: countries[random(len(countries))], years: random(10)},
        coupon: random(3) == 0 ? {percent: random(30)} : nil,
        lines: lines, total: total, weight: random(400) / 10.0,
    }
}

func judge(order) {
    verdict := {discount: 0, shipping: 0.0, risk: 0, points: 0, notes: []}
    for _, rule := range rules {
        if rule.test(order) { rule.act(order, verdict) }
    }
    return verdict
}

sum, notes := 0, 0
for _ := range 4000 {
    verdict := judge(next_order())
    sum += verdict.discount + int(verdict.shipping) + verdict.risk + verdict.points
    notes += len(verdict.notes)
}
print(sum, notes)""")
