// The Go peer: a goroutine for an actor, and a buffered channel of a plain type for its mailbox.
package main

import (
	"fmt"
	"log"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"time"
)

func scaled(count int, scale float64) int {
	return int(math.Max(1, math.Round(float64(count)*scale)))
}

func sum(values <-chan int, count int) (total int) {
	for ; count > 0; count-- {
		total += <-values
	}
	return total
}

func check(got, wanted int) {
	if got != wanted {
		log.Fatalf("wrong result: %d, not %d", got, wanted)
	}
}

func ring(scale float64) int {
	const size = 1000
	hops := scaled(5000000, scale)
	last := make(chan int)
	links := make([]chan int, size)
	for i := range links {
		links[i] = make(chan int, 1)
	}
	for i := range links {
		go func(index int, in <-chan int, out chan<- int) {
			for left := range in {
				if left == 0 {
					last <- index
				} else {
					out <- left - 1
				}
			}
		}(i, links[i], links[(i+1)%size])
	}
	links[0] <- hops
	check(<-last, hops%size)
	for _, link := range links {
		close(link)
	}
	return hops
}

func bigbang(scale float64) int {
	type message struct {
		ping bool
		from int32
	}
	count := int(math.Max(2, float64(scaled(1000, math.Sqrt(scale)))))
	done := make(chan int, count)
	boxes := make([]chan message, count)
	for i := range boxes {
		// Any less room could deadlock.
		boxes[i] = make(chan message, 2*count)
	}
	for i := range boxes {
		go func(self int32) {
			for other, box := range boxes {
				if int32(other) != self {
					box <- message{true, self}
				}
			}
			seen := 0
			for ; seen < 2*(count-1); seen++ {
				if m := <-boxes[self]; m.ping {
					boxes[m.from] <- message{false, self}
				}
			}
			done <- seen
		}(int32(i))
	}
	ops := 2 * count * (count - 1)
	check(sum(done, count), ops)
	return ops
}

func hackbench(scale float64) int {
	const members, rounds = 20, 500
	type message struct{ from, n int32 }
	groups := scaled(50, scale)
	done := make(chan int, groups*members)
	for g := 0; g < groups; g++ {
		boxes := make([]chan message, members)
		for i := range boxes {
			boxes[i] = make(chan message, 1024)
			go func(box <-chan message) {
				total := 0
				for left := members * rounds; left > 0; left-- {
					total += int((<-box).n)
				}
				done <- total
			}(boxes[i])
		}
		for i := range boxes {
			go func(self int32) {
				for n := int32(1); n <= rounds; n++ {
					for _, box := range boxes {
						box <- message{self, n}
					}
				}
			}(int32(i))
		}
	}
	ops := groups * members * members * rounds
	check(sum(done, groups*members), ops*(rounds+1)/2)
	return ops
}

func fanin(scale float64) int {
	const senders = 100
	each := scaled(50000, scale)
	sink := make(chan int, 65536)
	for i := 0; i < senders; i++ {
		go func() {
			for n := each; n > 0; n-- {
				sink <- n
			}
		}()
	}
	check(sum(sink, senders*each), senders*each*(each+1)/2)
	return senders * each
}

func tree(parent chan<- int, first, leaves int) {
	if leaves == 1 {
		parent <- first
		return
	}
	children := make(chan int, 10)
	for i := 0; i < 10; i++ {
		go tree(children, first+i*leaves/10, leaves/10)
	}
	parent <- sum(children, 10)
}

func spawn(scale float64) int {
	leaves := int(math.Pow(10, math.Max(1, math.Round(6+math.Log10(scale)))))
	root := make(chan int)
	go tree(root, 0, leaves)
	check(<-root, leaves*(leaves-1)/2)
	return (10*leaves - 1) / 9
}

func main() {
	workloads := map[string]func(float64) int{
		"ring": ring, "bigbang": bigbang, "hackbench": hackbench, "fanin": fanin, "spawn": spawn,
	}
	if len(os.Args) != 4 {
		for name := range workloads {
			fmt.Println(name)
		}
		return
	}
	name := os.Args[1]
	scale, _ := strconv.ParseFloat(os.Args[2], 64)
	threads, _ := strconv.Atoi(os.Args[3])
	runtime.GOMAXPROCS(threads)
	debug.SetGCPercent(400)

	workloads[name](scale)
	runtime.GC()
	start := time.Now()
	ops := workloads[name](scale)
	fmt.Printf("{\"name\": %q, \"ops\": %d, \"seconds\": %f}\n", name, ops, time.Since(start).Seconds())
}
