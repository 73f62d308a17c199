"""Prints a program whose time goes to a small loop inside a loop of 1,000 `if`s."""

print("// out: 15991297")
print("func main() {\n    sum := 0\n    for x := range 200 {")
for n in range(1000):
    print(f"        if (x * {n + 3} + sum) % {2 + n % 5} == 0 {{ sum += x * {n} % 7 }} else {{ sum -= (x ^ {n}) / 3 }}")
    if n == 500:
        print("        for i := range 80000 { sum = (sum + i * x) & 0xffffff }")
print("""    }
    return sum
}
print(main())""")
