// Package steppedclock is a wall clock that SIGUSR1 sets an hour ahead, and SIGUSR2 an hour back.
package steppedclock

import (
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

var hours atomic.Int64

func init() {
	signals, steps := make(chan os.Signal, 1), map[os.Signal]int64{syscall.SIGUSR1: 1, syscall.SIGUSR2: -1}
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	go func() {
		for s := range signals {
			hours.Add(steps[s])
		}
	}()
}

// Now leaves the monotonic reading alone, as a real step does. Package time has no call for that.
func Now() time.Time {
	type layout struct {
		wall      uint64
		monotonic int64
	}
	now := time.Now()
	stepped := now.Add(time.Duration(hours.Load()) * time.Hour)
	(*layout)(unsafe.Pointer(&stepped)).monotonic = (*layout)(unsafe.Pointer(&now)).monotonic
	if !stepped.Equal(now) {
		panic("time.Time has another layout")
	}
	return stepped
}

func Since(t time.Time) time.Duration { return Now().Sub(t) }
func Until(t time.Time) time.Duration { return t.Sub(Now()) }
