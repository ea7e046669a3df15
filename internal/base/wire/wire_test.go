package wire

import (
	"bytes"
	"math"
	"testing"
)

func TestNumbersRoundTrip(t *testing.T) {
	for n, size := range map[uint64]int{0: 1, 127: 1, 128: 2, 1 << 14: 3, math.MaxUint64: 10} {
		data := AppendUint(nil, n)
		r := NewReader(data)
		if got := r.Uint(); got != n || r.End() != nil || len(data) != size || UintLen(n) != size {
			t.Errorf("%d came back as %d from %x", n, got, data)
		}
	}
}

func TestTheFirstFaultIsNamedWithItsPlace(t *testing.T) {
	for data, want := range map[string]string{
		"":                         "cut short at byte 0",
		"\x80":                     "cut short at byte 0",
		"\x80\x00":                 "number not in its shortest form at byte 0",
		"\x00\x02":                 "flag not 0 or 1 at byte 2",
		"\x00\x01\x02a":            "cut short at byte 3",
		"\x00\x01\xff\xff\xff\x7f": "cut short at byte 6",
		"\x00\x01\x01ab":           "extra bytes at byte 4",
		"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02": "number not in its shortest form at byte 0",
	} {
		r := NewReader([]byte(data))
		_, _, _ = r.Uint(), r.Bool(), r.Text()
		if err := r.End(); err == nil || err.Error() != want {
			t.Errorf("%q: %v, want %s", data, err, want)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte("\x80\x01\x01\x02abxyrest"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var fixed [2]byte
		r := NewReader(data)
		again := AppendBytes(AppendBool(AppendUint(nil, r.Uint()), r.Bool()), r.Bytes())
		r.Fill(fixed[:])
		if again = append(append(again, fixed[:]...), r.Rest()...); r.End() == nil && !bytes.Equal(again, data) {
			t.Error("a second encoding")
		}
	})
}
