"""Prints a program of 1,000 loops, each of which makes 7,000 passes and never runs again."""

print("// out: 14316368")
for n in range(1000):
    print(f"""func loop{n}(sum) {{
    for i := range 7000 {{ sum = (sum + i * {n + 3}) & 0xffffff }}
    return sum
}}""")
print("sum := 0")
for n in range(1000):
    print(f"sum = loop{n}(sum)")
print("print(sum)")
