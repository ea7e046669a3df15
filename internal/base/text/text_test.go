package text_test

import (
	"testing"

	"github.com/keygrove/keygrove/internal/base/text"
)

func TestFormatting(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{text.Thousands(999), "999"},
		{text.Thousands(-123456), "-123,456"},
		{text.Thousands(uint64(1234567)), "1,234,567"},
		{text.Count(0, "event"), "0 events"},
		{text.Count(1, "event"), "1 event"},
		{text.Percent(0.1234), "12.3%"},
		{text.Size(999), "999 B"},
		{text.Size(1_500_000), "1.5 MB"},
		{text.Printable("a\n\x1b\xff"), `a\n\x1b\xff`},
		{text.PrintableDocument("a\r\n\tb\x1b"), "a\n\tb\\x1b"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
