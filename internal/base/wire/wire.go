// Package wire reads and writes the few types that Keygrove's binary formats are
// made of. Each value has exactly one valid encoding.
package wire

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// AppendUint appends n as an unsigned LEB128 number.
func AppendUint[N ~uint64 | ~int](b []byte, n N) []byte { return binary.AppendUvarint(b, uint64(n)) }

// AppendBytes appends the length of s, and then s.
func AppendBytes[S ~string | ~[]byte](b []byte, s S) []byte {
	return append(AppendUint(b, len(s)), s...)
}

// AppendBool appends one byte, 0 or 1.
func AppendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// UintLen returns the number of bytes that AppendUint appends.
func UintLen[N ~uint64 | ~int](n N) int { return (bits.Len64(uint64(n)|1) + 6) / 7 }

// A Reader takes values off the front of a message. After the first error every
// read gives zero, so callers check once, with End.
type Reader struct {
	data   []byte
	offset int
	err    error
}

// NewReader returns a Reader of data.
func NewReader(data []byte) *Reader { return &Reader{data: data} }

// Require records an error at the current offset unless ok.
func (r *Reader) Require(ok bool, problem string) {
	if !ok && r.err == nil {
		r.err = fmt.Errorf("%s at byte %d", problem, r.offset)
		r.offset = len(r.data)
	}
}

// OK reports whether every read so far was good.
func (r *Reader) OK() bool { return r.err == nil }

// End returns the first error. Unread bytes are an error too.
func (r *Reader) End() error {
	r.Require(r.left() == 0, "extra bytes")
	return r.err
}

func (r *Reader) left() int { return len(r.data) - r.offset }

func (r *Reader) take(n int) []byte {
	if r.Require(n <= r.left(), "cut short"); r.err != nil {
		return nil
	}
	r.offset += n
	return r.data[r.offset-n : r.offset : r.offset]
}

// Fill reads exactly len(dst) bytes into dst.
func (r *Reader) Fill(dst []byte) { copy(dst, r.take(len(dst))) }

// Rest reads all that is left, without copying.
func (r *Reader) Rest() []byte { return r.take(r.left()) }

// Uint reads a number in its shortest form.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.data[r.offset:])
	r.Require(n != 0, "cut short")
	r.Require(n > 0 && (n == 1 || r.data[r.offset+n-1] != 0), "number not in its shortest form")
	if r.err != nil {
		return 0
	}
	r.offset += n
	return v
}

// Bool reads one byte, 0 or 1.
func (r *Reader) Bool() bool {
	v := r.Uint()
	r.Require(v <= 1, "flag not 0 or 1")
	return v == 1
}

// Count reads the length of a list whose items have at least itemSize bytes, so a
// false length cannot make the caller allocate much more than the message's size.
func (r *Reader) Count(itemSize int) int {
	n := r.Uint()
	if r.Require(n <= uint64(r.left()/itemSize), "cut short"); r.err != nil {
		return 0
	}
	return int(n)
}

// Bytes reads a length and that many bytes, without copying.
func (r *Reader) Bytes() []byte { return r.take(r.Count(1)) }

// Text reads a length and that many bytes as a string.
func (r *Reader) Text() string { return string(r.Bytes()) }
