package main

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/member"
)

var suites = map[string]member.Suite{"mlkem768x25519": member.MLKEM768X25519, "x25519": member.X25519}

func keygenCommand() *cobra.Command {
	var out, suiteName string
	cmd := &cobra.Command{
		Use:   "keygen --out FILE",
		Short: "Make a member's identity, and print its key_id",
		Long: `Make a member's identity, and print its key_id.

The file is secret, and is never overwritten. The key_id is public: give it to whoever
adds the member. It is also in the file, as Key-Id.`,
		Example: "  keygrove keygen --out alice.key",
		RunE: func(cmd *cobra.Command, _ []string) error {
			suite, ok := suites[strings.ToLower(suiteName)]
			if !ok {
				return cli.Usagef("--suite must be mlkem768x25519 or x25519")
			}
			identity, err := member.GenerateIdentity(suite)
			if err != nil {
				return err
			}
			if err := member.SaveIdentity(out, identity); errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("%s exists, and may be an identity in use; choose another --out", out)
			} else if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), identity.KeyID())
			return err
		},
	}
	cmd.Flags().StringVarP(&out, "out", "o", "", "`FILE` to write the identity to")
	cmd.Flags().StringVar(&suiteName, "suite", "mlkem768x25519", "`KIND` of key pair: mlkem768x25519, which is post-quantum, or x25519")
	complete(cmd, "suite", "mlkem768x25519", "x25519")
	require(cmd, "out")
	return cmd
}
