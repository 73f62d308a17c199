//! What native code does to a whole process: its threads, its mappings and its children.
//!
//! Each check looks at the process or changes it, so they run one after another, without the test harness.

#[cfg(not(target_os = "linux"))]
fn main() {}

#[cfg(target_os = "linux")]
fn main() {
    let checks: [(&str, fn()); 5] = [
        ("a refusal of executable memory is not for ever", linux::a_refusal_of_executable_memory_is_not_for_ever),
        ("a host can have no threads", linux::a_host_can_have_no_threads),
        ("modules share their mappings", linux::modules_share_their_mappings),
        ("paused calls hold no stacks", linux::paused_calls_hold_no_stacks),
        ("compiling goes on in both halves of a fork", linux::compiling_goes_on_in_both_halves_of_a_fork),
    ];
    for (name, check) in checks {
        check();
        println!("{name} ... ok");
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::time::{Duration, Instant};

    use weft::{Config, Engine, EngineKind, Instance, Linker, Progress, Wait};

    fn instance_of(config: &Config, source: &str) -> Instance {
        let linker: Linker = Linker::new(&Engine::new(config));
        linker.instantiate(&linker.compile("test.weft", source).unwrap(), ()).unwrap()
    }

    /// `f` adds its argument to itself `steps` times.
    fn adder(steps: usize) -> String {
        format!("func f(x) {{ y := 0\n{}return y }}", "if x > 0 { y += x }\n".repeat(steps))
    }

    fn call_until(instance: &mut Instance, steps: i64, is_done: impl Fn(weft::Stats) -> bool) {
        let started = Instant::now();
        while !is_done(instance.stats()) {
            assert_eq!(instance.call::<i64>("f", 3).unwrap(), 3 * steps);
            assert!(started.elapsed() < Duration::from_secs(300), "{:?}", instance.stats());
        }
    }

    fn mappings() -> usize {
        std::fs::read_to_string("/proc/self/maps").unwrap().lines().count()
    }

    /// It must come first, while the process has no stubs yet.
    pub fn a_refusal_of_executable_memory_is_not_for_ever() {
        // Once a process has as many mappings as it may, it can allocate from its heap but cannot map or protect.
        let most: usize = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap().trim().parse().unwrap();
        let mut instance = instance_of(Config::new().kind(EngineKind::Jit), &adder(1));
        instance_of(Config::new().kind(EngineKind::Threaded), &adder(1)).call::<i64>("f", 1).unwrap();
        // SAFETY: these only tell the allocator to keep what is freed, and to take nothing from new mappings.
        unsafe { (libc::mallopt(libc::M_MMAP_MAX, 0), libc::mallopt(libc::M_TRIM_THRESHOLD, 1 << 30)) };
        drop(std::hint::black_box(Vec::<u8>::with_capacity(64 << 20)));
        let (size, flags) = (2 * most * 4096, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE);
        // SAFETY: the mapping is new, nothing refers to it, and it is only split and then removed.
        unsafe {
            let filler = libc::mmap(std::ptr::null_mut(), size, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(filler, libc::MAP_FAILED);
            for page in 0..most {
                if libc::mprotect(filler.byte_add(2 * page * 4096), 4096, libc::PROT_READ) != 0 {
                    break;
                }
            }
            assert_eq!(instance.call::<i64>("f", 3).unwrap(), 3);
            libc::munmap(filler, size);
            libc::mallopt(libc::M_MMAP_MAX, 65536);
        }
        assert_eq!((instance.stats().functions_compiled, instance.stats().functions_not_compiled), (0, 1));
        call_until(&mut instance, 1, |stats| stats.functions_compiled == 1 && stats.functions_not_compiled == 0);
    }

    pub fn a_host_can_have_no_threads() {
        for kind in [EngineKind::Jit, EngineKind::Tiered] {
            let mut instance = instance_of(Config::new().kind(kind).threads(false), &adder(100));
            instance.set_timeout(Duration::from_secs(1000));
            call_until(&mut instance, 100, |stats| stats.functions_compiled == 1);
        }
        assert_eq!(std::fs::read_dir("/proc/self/task").unwrap().count(), 1);
    }

    pub fn modules_share_their_mappings() {
        let (mut config, before) = (Config::new(), mappings());
        config.kind(EngineKind::Jit);
        let mut instances: Vec<Instance> = (0..2000).map(|_| instance_of(&config, "func f(x) { return x }")).collect();
        for instance in &mut instances {
            call_until(instance, 1, |stats| stats.functions_compiled == 1);
        }
        let mut kept: Vec<Instance> = instances.into_iter().step_by(2).collect();
        assert!(mappings() < before + 30, "{} mappings, from {before}", mappings());
        for instance in &mut kept {
            assert_eq!(instance.call::<i64>("f", 5).unwrap(), 5);
        }
    }

    pub fn paused_calls_hold_no_stacks() {
        for kind in EngineKind::ALL {
            let mut linker: Linker = Linker::new(&Engine::new(Config::new().kind(*kind)));
            linker.func("receive", Wait::<i64>::for_host);
            let module = linker.compile("test.weft", "func f() { return receive() + 1 }").unwrap();
            let (mut instances, before) = (Vec::new(), mappings());
            for _ in 0..2000 {
                let mut instance = linker.instantiate(&module, ()).unwrap();
                let f = instance.func("f").unwrap();
                assert_eq!(instance.start::<i64>(&f, ()).unwrap(), Progress::Waiting);
                instances.push(instance);
            }
            assert!(mappings() < before + 30, "{} mappings, from {before}", mappings());
            for mut instance in instances {
                assert_eq!(instance.resume_with(41).unwrap(), Progress::Done(42));
            }
        }
    }

    pub fn compiling_goes_on_in_both_halves_of_a_fork() {
        for delay in [0, 1, 2, 5, 10, 20, 40] {
            let mut instance = instance_of(&Config::new(), &adder(200));
            call_until(&mut instance, 200, |stats| stats.compilations_pending + stats.functions_compiled == 1);
            std::thread::sleep(Duration::from_millis(delay));
            // SAFETY: the only other thread is Weft's, and the child ends without returning.
            let child = unsafe { libc::fork() };
            call_until(&mut instance, 200, |stats| stats.functions_compiled == 1);
            call_until(&mut instance_of(&Config::new(), &adder(2)), 2, |stats| stats.functions_compiled == 1);
            if child == 0 {
                std::process::exit(0);
            }
            let mut status = -1;
            // SAFETY: it waits for this test's own child, and writes only to `status`.
            unsafe { libc::waitpid(child, &raw mut status, 0) };
            assert_eq!(status, 0);
        }
    }
}
