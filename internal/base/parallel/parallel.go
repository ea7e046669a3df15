// Package parallel spreads a loop over the processor's cores.
package parallel

import (
	"cmp"
	"runtime"
	"sync"
	"sync/atomic"
)

// Chunks calls work for each run of size indexes below n, and returns the earliest run's
// error. The caller works too, so a single run costs no goroutine.
func Chunks(n, size int, work func(from, to int) error) error {
	if n <= size {
		return work(0, n)
	}
	errs := make([]error, (n+size-1)/size)
	var taken atomic.Int64
	worker := func() {
		for i := int(taken.Add(1)) - 1; i < len(errs); i = int(taken.Add(1)) - 1 {
			errs[i] = work(i*size, min((i+1)*size, n))
		}
	}
	var others sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(errs)) - 1 {
		others.Go(worker)
	}
	worker()
	others.Wait()
	return cmp.Or(errs...)
}
