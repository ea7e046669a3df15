// Package cli holds what the coordinator, keygrove and replayer commands share:
// signals, exit codes, environment variables, connection flags and output.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// Main runs a program and exits. The first signal cancels the command's
// context, and the second ends the process at once.
func Main(root *cobra.Command) {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel()
		<-signals
		os.Exit(exitFailed)
	}()
	os.Exit(Run(ctx, root, os.Args[1:]))
}

// Run is [Main] without the process: it prints any error and returns the exit
// code. A tree of commands can be run only once.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	root.Version = Version()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetArgs(append([]string{}, args...)) // given nil, cobra reads os.Args
	bindEnvironment(root)
	root.InitDefaultCompletionCmd(args...)
	prepare(root)

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	running := &invocation{cancel: cancel}
	cmd, err := root.ExecuteContextC(context.WithValue(ctx, invocationKey{}, running))
	if err != nil {
		running.checkConnections()
	}
	if denied, ok := errors.AsType[*exitError](context.Cause(ctx)); ok {
		err = denied
	}
	if err == nil {
		return 0
	}

	code := exitUsage // an error without a code comes from cobra's parsing
	if exit, ok := errors.AsType[*exitError](err); ok {
		code = exit.code
	}
	message := err.Error()
	if ctx.Err() != nil && message == context.Canceled.Error() {
		message = "interrupted"
	}
	if code == exitFailed && errors.Is(err, signed.ErrSignature) {
		message += "\ncheck that --trust (by default coordinator.pub in --data) and --namespace are this coordinator's, and that the file is a current copy"
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), printableLines(message))
	if code == exitUsage {
		fmt.Fprintf(root.ErrOrStderr(), "Run '%s --help' for usage.\n", cmd.CommandPath())
	}
	return code
}

// prepare has cmd and all below it read the environment, refuse stray
// arguments, and mark their own errors as failures.
func prepare(cmd *cobra.Command) {
	if !cmd.Runnable() {
		cmd.Args = noSubcommand
		cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	checkArgs := cmd.Args
	if checkArgs == nil {
		checkArgs = noArguments
	}
	// Args is the one hook that runs after parsing and before every other.
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if err := readEnvironment(cmd.Flags()); err != nil {
			return err
		}
		reportEnvironment(cmd)
		return checkArgs(cmd, args)
	}
	for _, hook := range []*func(*cobra.Command, []string) error{
		&cmd.PersistentPreRunE, &cmd.PreRunE, &cmd.RunE, &cmd.PostRunE, &cmd.PersistentPostRunE,
	} {
		if run := *hook; run != nil {
			*hook = func(cmd *cobra.Command, args []string) error { return failed(run(cmd, args)) }
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub)
	}
}

func noArguments(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return Usagef("unexpected argument %q", args[0])
	}
	return nil
}

func noSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	cmd.SuggestionsMinimumDistance = 2
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return Usagef("unknown command %q: did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return Usagef("unknown command %q", args[0])
}

// printableLines keeps line breaks, but indents what follows them, so that
// quoted text cannot be mistaken for a message of its own.
func printableLines(s string) string {
	lines := strings.Split(strings.TrimRight(s, "\n"), "\n")
	for i, line := range lines {
		lines[i] = text.Printable(line)
	}
	return strings.Join(lines, "\n  ")
}
