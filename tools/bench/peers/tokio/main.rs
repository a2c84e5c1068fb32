//! The Tokio peer: a task for an actor, and an unbounded channel of a plain type for its mailbox.

use std::{future::Future, pin::Pin, sync::Arc, time::Instant};
use tokio::sync::mpsc::unbounded_channel;
use tokio::task::JoinHandle;

fn scaled(count: usize, scale: f64) -> usize {
    ((count as f64 * scale).round() as usize).max(1)
}

async fn sum(tasks: Vec<JoinHandle<usize>>) -> usize {
    let mut total = 0;
    for task in tasks {
        total += task.await.unwrap();
    }
    total
}

async fn ring(scale: f64) -> usize {
    const SIZE: usize = 1000;
    let hops = scaled(5_000_000, scale);
    let (mut outs, ins): (Vec<_>, Vec<_>) = (0..SIZE).map(|_| unbounded_channel()).unzip();
    outs[0].send(hops).unwrap();
    outs.rotate_left(1);
    // The last holder's exit closes its neighbour's channel, and so on round the ring.
    let tasks = ins.into_iter().zip(outs).enumerate().map(|(index, (mut from, to))| {
        tokio::spawn(async move {
            while let Some(left) = from.recv().await {
                if left == 0 {
                    return index + 1;
                }
                to.send(left - 1).unwrap();
            }
            0
        })
    });
    assert_eq!(sum(tasks.collect()).await, hops % SIZE + 1);
    hops
}

async fn bigbang(scale: f64) -> usize {
    let count = scaled(1000, scale.sqrt()).max(2);
    let (boxes, ins): (Vec<_>, Vec<_>) =
        (0..count).map(|_| unbounded_channel::<(bool, u32)>()).unzip();
    let boxes = Arc::new(boxes);
    let tasks = ins.into_iter().enumerate().map(|(me, mut inbox)| {
        let boxes = boxes.clone();
        tokio::spawn(async move {
            for other in (0..count).filter(|&other| other != me) {
                boxes[other].send((true, me as u32)).unwrap();
            }
            for _ in 0..2 * (count - 1) {
                if let (true, from) = inbox.recv().await.unwrap() {
                    boxes[from as usize].send((false, me as u32)).unwrap();
                }
            }
            2 * (count - 1)
        })
    });
    sum(tasks.collect()).await
}

async fn hackbench(scale: f64) -> usize {
    const MEMBERS: usize = 20;
    const ROUNDS: usize = 500;
    let groups = scaled(50, scale);
    let mut listeners = Vec::new();
    for _ in 0..groups {
        let (boxes, ins): (Vec<_>, Vec<_>) =
            (0..MEMBERS).map(|_| unbounded_channel::<(u32, u32)>()).unzip();
        for mut inbox in ins {
            listeners.push(tokio::spawn(async move {
                let mut total = 0;
                for _ in 0..MEMBERS * ROUNDS {
                    total += inbox.recv().await.unwrap().1 as usize;
                }
                total
            }));
        }
        for me in 0..MEMBERS as u32 {
            let boxes = boxes.clone();
            tokio::spawn(async move {
                for n in 1..=ROUNDS as u32 {
                    boxes.iter().for_each(|to| to.send((me, n)).unwrap());
                }
            });
        }
    }
    let ops = groups * MEMBERS * MEMBERS * ROUNDS;
    assert_eq!(sum(listeners).await, ops * (ROUNDS + 1) / 2);
    ops
}

async fn fanin(scale: f64) -> usize {
    const SENDERS: usize = 100;
    let each = scaled(50_000, scale);
    let (sink, mut inbox) = unbounded_channel();
    for _ in 0..SENDERS {
        let sink = sink.clone();
        tokio::spawn(async move { (1..=each).for_each(|n| sink.send(n).unwrap()) });
    }
    let mut total = 0;
    for _ in 0..SENDERS * each {
        total += inbox.recv().await.unwrap();
    }
    assert_eq!(total, SENDERS * each * (each + 1) / 2);
    SENDERS * each
}

fn tree(first: usize, leaves: usize) -> JoinHandle<usize> {
    if leaves == 1 {
        return tokio::spawn(async move { first });
    }
    let part = leaves / 10;
    tokio::spawn(async move { sum((0..10).map(|i| tree(first + i * part, part)).collect()).await })
}

async fn spawn(scale: f64) -> usize {
    let leaves = 10usize.pow((6.0 + scale.log10()).round().max(1.0) as u32);
    assert_eq!(tree(0, leaves).await.unwrap(), leaves * (leaves - 1) / 2);
    (10 * leaves - 1) / 9
}

type Workload = fn(f64) -> Pin<Box<dyn Future<Output = usize> + Send>>;

const WORKLOADS: [(&str, Workload); 5] = [
    ("ring", |scale| Box::pin(ring(scale))),
    ("bigbang", |scale| Box::pin(bigbang(scale))),
    ("hackbench", |scale| Box::pin(hackbench(scale))),
    ("fanin", |scale| Box::pin(fanin(scale))),
    ("spawn", |scale| Box::pin(spawn(scale))),
];

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    if arguments.len() != 4 {
        return WORKLOADS.iter().for_each(|(name, _)| println!("{name}"));
    }
    let (name, workload) = WORKLOADS.iter().find(|(name, _)| *name == arguments[1]).unwrap();
    let scale: f64 = arguments[2].parse().unwrap();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(arguments[3].parse().unwrap())
        .build()
        .unwrap();
    let run = || runtime.block_on(runtime.spawn(workload(scale))).unwrap();

    run();
    let start = Instant::now();
    let ops = run();
    let seconds = start.elapsed().as_secs_f64();
    println!(r#"{{"name": "{name}", "ops": {ops}, "seconds": {seconds}}}"#);
}
