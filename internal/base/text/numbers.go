// Package text formats numbers, sizes, plurals and tables for people, and escapes
// users' text so that it cannot act on a terminal or a spreadsheet.
package text

import (
	"fmt"
	"strconv"
)

// An Integer is a count of any of the types in use.
type Integer interface {
	~int | ~int32 | ~int64 | ~uint | ~uint32 | ~uint64
}

// Thousands writes n with commas between its thousands.
func Thousands[N Integer](n N) string {
	s := fmt.Sprintf("%d", n)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Plural returns a regular noun in the form that goes with n.
func Plural[N Integer](n N, noun string) string {
	if n == 1 {
		return noun
	}
	return noun + "s"
}

// Count writes "1 event" or "1200 events".
func Count[N Integer](n N, noun string) string { return fmt.Sprintf("%d %s", n, Plural(n, noun)) }

// Percent writes a share, where 1 is the whole, with one decimal.
func Percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// Size writes a number of bytes in decimal units, such as "1.5 MB".
func Size(bytes int64) string {
	if bytes < 1000 {
		return strconv.FormatInt(bytes, 10) + " B"
	}
	n, prefix := Scale(float64(bytes))
	return fmt.Sprintf("%.1f %sB", n, prefix)
}

// Scale expresses n with an SI prefix: 1500 is 1.5 and "k".
func Scale(n float64) (scaled float64, prefix string) {
	prefixes := []string{"", "k", "M", "G", "T", "P"}
	for n >= 1000 && len(prefixes) > 1 {
		n, prefixes = n/1000, prefixes[1:]
	}
	return n, prefixes[0]
}
