package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"
)

// A bench holds the settings of a run, and times its measurements.
type bench struct {
	scale    float64
	runs     int
	dir      string
	profiles string

	row string
	// Without replicas or leaf nodes, a site has the embedded server.
	replicas, leaves int
}

// measure gives a row a directory of its own, and removes it afterwards.
func (b bench) measure(ctx context.Context, r row) (figures []figure, err error) {
	if b.dir, err = os.MkdirTemp(b.dir, "keygrove-bench-"); err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(b.dir) }()
	b.row = r.name
	return r.measure(ctx, &b)
}

// size scales a size, but leaves enough to measure.
func (b *bench) size(full int) int { return max(int(float64(full)*b.scale), 8) }

// time adds how long f takes to times. Its profiles replace any of the same name.
func (b *bench) time(name string, times *samples, f func() error) error {
	return b.profile(name, func() error { return times.take(f) })
}

// profile runs f with no garbage left from before, and profiles it if asked to.
func (b *bench) profile(name string, f func() error) error {
	runtime.GC()
	if b.profiles == "" {
		return f()
	}
	file, err := b.createProfile(name + ".cpu")
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = f()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close(), b.profileHeap(name))
}

func (b *bench) profileHeap(name string) error {
	if b.profiles == "" {
		return nil
	}
	file, err := b.createProfile(name + ".heap")
	if err != nil {
		return err
	}
	runtime.GC()
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}

func (b *bench) createProfile(name string) (*os.File, error) {
	if err := os.MkdirAll(b.profiles, 0o755); err != nil {
		return nil, err
	}
	return os.Create(filepath.Join(b.profiles, b.row+"-"+name+".pprof"))
}

// samples are repeated timings of one thing.
type samples []time.Duration

func (s *samples) take(f func() error) error {
	start := time.Now()
	err := f()
	*s = append(*s, time.Since(start))
	return err
}

// percentile returns the least sample, in seconds, that p percent do not exceed.
func (s samples) percentile(p int) float64 {
	return slices.Sorted(slices.Values(s))[(len(s)*p-1)/100].Seconds()
}

func (s samples) median() float64 { return s.percentile(50) }

// rate returns operations a second, given that each sample timed count operations.
func (s samples) rate(count int) float64 { return float64(count) / s.median() }
