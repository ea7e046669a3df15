// Package spill keeps what does not fit in memory in a temporary file, and sorts it.
package spill

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
)

// A File is a temporary file that is gone once it is closed.
type File struct{ *os.File }

// NewFile makes a File that only its owner can read.
func NewFile() (File, error) {
	file, err := os.CreateTemp("", "keygrove-rows-")
	if err != nil {
		return File{}, fmt.Errorf("make a temporary file for the rows: %w", err)
	}
	// Where an open file can lose its name, even a crash leaves no roster behind.
	_ = os.Remove(file.Name())
	return File{file}, nil
}

// Discard closes and removes the file, if there is one.
func (f File) Discard() {
	if f.File != nil {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}
}

const defaultMemory = 16 << 20

// A Sorter is an external merge sort of values that encoding/gob can write.
type Sorter[T any] struct {
	Compare func(a, b T) int
	// Memory is how many bytes of values are held at once. Zero means 16 MiB.
	Memory int

	held []T
	size int
	file File
	ends []int64 // of the sorted runs in the file
}

// Add adds a value that takes about size bytes.
func (s *Sorter[T]) Add(value T, size int) error {
	if s.Memory == 0 {
		s.Memory = defaultMemory
	}
	s.held = append(s.held, value)
	if s.size += size; s.size < s.Memory {
		return nil
	}
	if err := s.writeRun(); err != nil {
		return fmt.Errorf("sort the rows: %w", err)
	}
	return nil
}

func (s *Sorter[T]) writeRun() (err error) {
	if s.file.File == nil {
		if s.file, err = NewFile(); err != nil {
			return err
		}
	}
	slices.SortFunc(s.held, s.Compare)
	buffered := bufio.NewWriter(s.file)
	encoder := gob.NewEncoder(buffered)
	for i := range s.held {
		if err := encoder.Encode(&s.held[i]); err != nil {
			return err
		}
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	clear(s.held)
	s.held, s.size, s.ends = s.held[:0], 0, append(s.ends, end)
	return err
}

// A run is a sorted list, with its first value at hand.
type run[T any] struct {
	first T
	next  func(*T) error // returns io.EOF after the last
}

// Sorted yields the values in order. Range over it only once.
func (s *Sorter[T]) Sorted() iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var runs []*run[T] // by their first values, the least last
		advance := func(r *run[T]) bool {
			var value T // gob leaves a field alone if it is zero
			if err := r.next(&value); errors.Is(err, io.EOF) {
				return true
			} else if err != nil {
				yield(value, fmt.Errorf("read the sorted rows back: %w", err))
				return false
			}
			r.first = value
			i, _ := slices.BinarySearchFunc(runs, r, func(a, b *run[T]) int { return s.Compare(b.first, a.first) })
			runs = slices.Insert(runs, i, r)
			return true
		}
		for _, r := range s.runs() {
			if !advance(r) {
				return
			}
		}
		for len(runs) > 0 {
			least := runs[len(runs)-1]
			if runs = runs[:len(runs)-1]; !yield(least.first, nil) || !advance(least) {
				return
			}
		}
	}
}

func (s *Sorter[T]) runs() []*run[T] {
	slices.SortFunc(s.held, s.Compare)
	runs := []*run[T]{{next: func(value *T) error {
		if len(s.held) == 0 {
			return io.EOF
		}
		*value, s.held = s.held[0], s.held[1:]
		return nil
	}}}
	var start int64
	for _, end := range s.ends {
		decoder := gob.NewDecoder(io.NewSectionReader(s.file, start, end-start))
		runs, start = append(runs, &run[T]{next: func(value *T) error { return decoder.Decode(value) }}), end
	}
	return runs
}

// Close discards the values.
func (s *Sorter[T]) Close() { s.file.Discard() }
