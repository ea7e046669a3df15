package main

import (
	"context"
	"errors"
	"net"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/interop/agefile"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
)

// The codes of --detailed-exit-code. replayer too uses 3 for what fails verification.
const (
	exitForged      = 3
	exitNotMember   = 4
	exitNotEntitled = 5
	exitTryAgain    = 6
)

// addDetailedExitCodes gives the flag to root and the commands that it has.
func addDetailedExitCodes(root *cobra.Command) {
	detailed := root.PersistentFlags().Bool("detailed-exit-code", false,
		"exit with 3 for forged or damaged, 4 for not a member, 5 for not entitled, 6 for try again")
	for _, cmd := range root.Commands() {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				err := run(cmd, args)
				if code, ok := detailedExitCode(err); ok && *detailed && cmd.Context().Err() == nil {
					return cli.WithExitCode(code, err)
				}
				return err
			}
		}
	}
}

func detailedExitCode(err error) (code int, ok bool) {
	_, pending := errors.AsType[*publisher.PendingError](err)
	switch {
	case errors.Is(err, member.ErrUnreachable):
		return exitTryAgain, true
	case errors.Is(err, signed.ErrSignature): // a wrong --trust, which says nothing of the data
		return 0, false
	case errors.Is(err, member.ErrForged):
		return exitForged, true
	case errors.Is(err, member.ErrNotMember):
		return exitNotMember, true
	case errors.Is(err, member.ErrNotEntitled), errors.Is(err, member.ErrOtherHistory), errors.Is(err, agefile.ErrOtherRecipient):
		return exitNotEntitled, true
	case errors.Is(err, nats.ErrNoServers), errors.Is(err, nats.ErrNoResponders),
		errors.Is(err, nats.ErrTimeout), errors.Is(err, context.DeadlineExceeded), pending, isOutage(err):
		return exitTryAgain, true
	}
	return 0, false
}

// isOutage reports a network failure, other than a failure to listen or a TLS alert.
func isOutage(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && (op.Op == "dial" || op.Op == "read" || op.Op == "write")
}
