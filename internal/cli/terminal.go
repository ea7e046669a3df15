package cli

import (
	"bufio"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// ConfirmOnTerminal asks a question, and reports whether the answer is yes. Where no
// terminal could both show the question and answer it, as in a script, it returns true.
func ConfirmOnTerminal(cmd *cobra.Command, question string) bool {
	if in, _ := cmd.InOrStdin().(io.Writer); !IsTerminal(in) || !IsTerminal(cmd.ErrOrStderr()) {
		return true
	}
	cmd.PrintErrf("%s [y/N] ", question)
	answers := make(chan string, 1)
	go func() { // a read cannot be interrupted
		line, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-cmd.Context().Done():
		cmd.PrintErrln()
		return false
	}
}
