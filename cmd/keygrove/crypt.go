package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/cli/filter"
	"github.com/keygrove/keygrove/internal/interop/agefile"
	"github.com/keygrove/keygrove/member"
)

const (
	// maxPlaintext bounds the memory for sealed data, which is authenticated as a whole.
	maxPlaintext = 256 << 20
	maxSealed    = maxPlaintext + 128
)

const filesHelp = `

INPUT and OUTPUT are standard input and output if left out or "-". An output file is
written whole or not at all. It may be the input file.`

func encryptCommand() *cobra.Command {
	var useAge, armor bool
	cmd := &cobra.Command{
		Use:   "encrypt",
		Short: "Encrypt a file or standard input for today's members",
		Long: `Encrypt a file or standard input for today's members.

The output is sealed data, for an input of at most 256 MiB. With --age it is an age file,
for an input of any size.` + filesHelp,
		Example: `  keygrove encrypt --group team --member alice --identity alice.key <plan.txt >plan.kg
  keygrove encrypt --group team --member alice --identity alice.key --age backup.tar backup.tar.age`,
		PreRunE: func(cmd *cobra.Command, args []string) error {
			if !armor && cli.IsTerminal(cmd.OutOrStdout()) && filter.Path(args, 1) == "" {
				return filter.ErrBinaryToTerminal
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&useAge, "age", false, "write an age file, which streams")
	cmd.Flags().BoolVarP(&armor, "armor", "a", false, "write an age file as text; implies --age")
	bindCrypt(cmd, func(g *agefile.Group, in *filter.Input, out *filter.Output) error {
		switch {
		case armor:
			return agefile.Encrypt(out, in, agefile.Armored, g)
		case out.Terminal:
			return filter.ErrBinaryToTerminal
		case useAge:
			return agefile.Encrypt(out, in, agefile.Binary, g)
		}
		return transformWhole(g, in, out, maxPlaintext, (*member.Member).Seal)
	})
	return cmd
}

func decryptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decrypt",
		Short: "Decrypt sealed data or an age file",
		Long: `Decrypt sealed data or an age file.

A current member can read all that was encrypted since its identity joined, and the
group's shared history. An age file streams, so a pipe may get its first part before
damage is found: check the exit code.` + filesHelp,
		Example: `  keygrove decrypt --group team --member carol --identity carol.key <plan.kg
  keygrove decrypt --group team --member carol --identity carol.key backup.tar.age backup.tar`,
	}
	bindCrypt(cmd, func(g *agefile.Group, in *filter.Input, out *filter.Output) error {
		switch format, err := agefile.Detect(in.Reader); {
		case err != nil:
			return err
		case format == agefile.NotAge:
			return transformWhole(g, in, out, maxSealed, (*member.Member).Open)
		default:
			return agefile.Decrypt(out, in, format, g)
		}
	})
	return cmd
}

func rewrapCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rewrap",
		Short: "Move sealed data or an age file to the current epoch",
		Long: `Move sealed data or an age file to the current epoch.

Today's members can read the result, and it outlasts the old epoch's master secret. Only
the header of an age file changes, so a former member who kept the old header or its file
key can still read it. To prevent that, decrypt the file and encrypt it again.` + filesHelp,
		Example: "  keygrove rewrap --group team --member alice --identity alice.key backup.tar.age backup.tar.age",
	}
	bindCrypt(cmd, func(g *agefile.Group, in *filter.Input, out *filter.Output) error {
		switch format, err := agefile.Detect(in.Reader); {
		case err != nil:
			return err
		case out.Terminal && format != agefile.Armored:
			return filter.ErrBinaryToTerminal
		case format == agefile.NotAge:
			return transformWhole(g, in, out, maxSealed, reseal)
		default:
			return agefile.Rewrap(out, in, format, g)
		}
	})
	return cmd
}

// bindCrypt makes cmd turn an input into an output, as the member that its flags name.
func bindCrypt(cmd *cobra.Command, run func(*agefile.Group, *filter.Input, *filter.Output) error) {
	var f memberFlags
	associated := cmd.Flags().String("associated-data", "", "`TEXT` that the data is bound to, the same for encrypt, decrypt and rewrap")
	force := cmd.Flags().Bool("force", false, "replace an OUTPUT file that holds other data")
	f.bind(cmd, func(m *member.Member) error {
		g := &agefile.Group{Name: f.config.Group, Member: m, Associated: []byte(*associated), Context: cmd.Context(), Timeout: f.conn.Timeout()}
		return filter.Run(cmd, *force, func(in *filter.Input, out *filter.Output) error { return run(g, in, out) })
	})
	cmd.Use += " [INPUT [OUTPUT]]"
	cmd.Args = cobra.MaximumNArgs(2)
}

type transform func(m *member.Member, ctx context.Context, data, associated []byte) ([]byte, error)

func reseal(m *member.Member, ctx context.Context, sealed, associated []byte) ([]byte, error) { //nolint:revive // the order of a method expression
	plaintext, err := m.Open(ctx, sealed, associated)
	if err != nil {
		return nil, err
	}
	return m.Seal(ctx, plaintext, associated)
}

func transformWhole(g *agefile.Group, in *filter.Input, out io.Writer, limit int64, apply transform) error {
	data, err := readAll(in, limit)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(g.Context, g.Timeout)
	defer cancel()
	if data, err = apply(g.Member, ctx, data, g.Associated); err != nil {
		return err
	}
	_, err = out.Write(data)
	return err
}

func readAll(in *filter.Input, limit int64) (data []byte, err error) {
	if in.Size <= limit {
		data, err = io.ReadAll(io.LimitReader(in, limit+1))
	}
	if max(in.Size, int64(len(data))) > limit {
		return nil, fmt.Errorf("%s is over the limit of %d MiB for sealed data; 'encrypt --age' takes any size", in.Name, limit>>20)
	}
	return data, err
}
