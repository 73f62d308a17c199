"""Prints 180 functions whose call counts rise geometrically from 100 to 100,000.

Wherever the threshold for compiling lies in that range, some of them stop just after passing it.
"""

from random import Random

random = Random(3)
FUNCTIONS = 180


def statement() -> str:
    k = random.randrange(3, 200)
    return random.choice([
        f"x = (x * {k} + i) & 0xfffff",
        f"if x & {1 << k % 8} == 0 {{ x += {k} }} else {{ x ^= i }}",
        f"x += table[(x + {k}) & 255]",
        f"table[i & 255] = x & {k}",
        f"totals.{random.choice(['low', 'high'])} += x & {k}",
        f"x += int(math.sqrt(x + {k}))",
    ])


print("// out: 548244 46026602 51970602")
print("table, totals := array(256, 1), {low: 0, high: 0}")
for n in range(FUNCTIONS):
    print(f"func work{n}(x, i) {{")
    for _ in range(random.randrange(2, 7)):
        print(f"    {statement()}")
    print("    return x & 0xfffff\n}")
jobs = [f"{{work: work{n}, calls: {round(100 * 1000 ** (n / (FUNCTIONS - 1)))}}}" for n in range(FUNCTIONS)]
random.shuffle(jobs)
print(f"jobs := [{', '.join(jobs)}]")
print("""func main() {
    x := 1
    for _, job := range jobs {
        work := job.work
        for i := range job.calls { x = work(x, i) }
    }
    print(x, totals.low, totals.high)
}
main()""")
