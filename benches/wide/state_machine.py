"""Prints a protocol machine of 100 states and 4 kinds of event, whose 400 handlers are called through a table."""

from random import Random

random = Random(2)
STATES, KINDS = 100, 4


def step() -> str:
    register = f"session.registers[{random.randrange(8)}]"
    return random.choice([
        f"{register} = ({register} * {random.randrange(3, 40)} + size) & 0xffff",
        f"session.window = math.max(1, (session.window + size) % {random.randrange(50, 500)})",
        "if size > session.window { session.dropped++ } else { session.received += size }",
        f"enqueue(session, size + {random.randrange(100)})",
        f"if len(session.queue) > 0 {{ {register} ^= pop(session.queue) }}",
        f"session.delay = session.delay * 0.{random.randrange(5, 9)} + size",
        f"session.buffer[size & 63] = {register}",
        f"for i := range size & 3 {{ session.received += session.buffer[i + {random.randrange(60)}] }}",
    ])


print("// out: 69 88566516 207635 19058 449")
for state in range(STATES):
    for kind in range(KINDS):
        print(f"func state{state}_event{kind}(session, size) {{")
        for _ in range(random.randrange(2, 5)):
            print(f"    {step()}")
        print(f"    return size & {1 << random.randrange(6)} == 0 ? {random.randrange(STATES)} : {(state + 1) % STATES}\n}}")
print("handlers := [")
for state in range(STATES):
    print(f"    [{', '.join(f'state{state}_event{kind}' for kind in range(KINDS))}],")
print("""]

func enqueue(session, item) {
    if len(session.queue) < 16 { push(session.queue, item) } else { session.dropped++ }
}

func main() {
    session := {registers: array(8, 0), buffer: bytes(64), queue: [], window: 64, delay: 0.0, received: 0, dropped: 0}
    state, seed := 0, 11
    for _ := range 1000000 {
        seed = (seed * 1103515245 + 12345) & 0x7fffffff
        state = handlers[state][seed >> 29](session, seed >> 16 & 255)
    }
    print(state, session.received, session.dropped, session.registers[3], int(session.delay))
}
main()""")
