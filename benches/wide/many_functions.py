"""Prints a program of 1,000 small functions, each of which is called 4,000 times."""

print("// out: 10794433")
for n in range(1000):
    print(f"func step{n}(x, i) {{ return i & {1 << n % 5} == 0 ? (x * 3 + {n}) & 0xffffff : x ^ (i + {n}) }}")
print(f"steps := [{', '.join(f'step{n}' for n in range(1000))}]")
print("""func main() {
    x := 1
    for _, step := range steps {
        for i := range 4000 { x = step(x, i) }
    }
    return x
}
print(main())""")
