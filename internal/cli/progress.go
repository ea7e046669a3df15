package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/keygrove/keygrove/internal/base/text"

	"golang.org/x/term"
)

const (
	redrawEvery = 100 * time.Millisecond
	clearLine   = "\r\x1b[K"
)

// Progress is a line that rewrites itself on a terminal, and is silent anywhere
// else. It is safe for concurrent use.
type Progress struct {
	w     io.Writer // nil unless a terminal
	width int

	mu    sync.Mutex
	drawn time.Time // zero while the line is clear
}

// NewProgress returns a progress line on w, which is usually standard error.
func NewProgress(w io.Writer) *Progress {
	if f, ok := w.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if width, _, err := term.GetSize(int(f.Fd())); err == nil {
			return &Progress{w: w, width: width}
		}
	}
	return &Progress{}
}

// Update replaces the line, ten times a second at most.
func (p *Progress) Update(format string, args ...any) {
	if p.w == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.drawn) < redrawEvery {
		return
	}
	p.drawn = time.Now()
	line, used := text.Printable(fmt.Sprintf(format, args...)), 0
	for i, r := range line {
		// A line that wraps cannot be cleared. Some terminals report no width.
		if used += text.RuneColumns(r); p.width > 0 && used >= p.width {
			line = line[:i]
			break
		}
	}
	fmt.Fprint(p.w, clearLine, line)
}

// Done clears the line. Call it before printing anything else.
func (p *Progress) Done() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.drawn.IsZero() {
		fmt.Fprint(p.w, clearLine)
		p.drawn = time.Time{}
	}
}
