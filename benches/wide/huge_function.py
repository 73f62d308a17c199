"""Prints a program that keeps calling a function of 1,000 `if`s, which has a loop that never runs."""

print("// out: 32999606050")
print("func score(x, passes) {\n    sum := 0")
print("    for i := range passes { sum += i }")
for n in range(1000):
    print(f"    if (x + {n}) & {1 << n % 7} == 0 || x * 3 - 1 == {n} {{ sum += x }} else {{ sum -= {n} }}")
print("""    return sum
}
total := 0
for x := range 12000 { total += score(x, 0) }
print(total)""")
