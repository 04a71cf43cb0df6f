package vm

import "slices"

// DiskModules are what a guest needs to see the disks of [Board.WithDisks].
var DiskModules = []string{"virtio_blk", "xhci-pci", "usb-storage", "sd_mod"}

// WithDisks returns the board with two files of the host as disks: a built-in
// one, /dev/vda, and a USB stick, /dev/sda.
func (b Board) WithDisks(builtIn, stick string) Board {
	b.qemu = slices.Concat(b.qemu, []string{
		"-drive", "if=none,id=builtin,format=raw,cache=unsafe,file=" + builtIn, "-device", "virtio-blk-pci,drive=builtin",
		"-drive", "if=none,id=stick,format=raw,cache=unsafe,file=" + stick,
		"-device", "qemu-xhci,id=usb", "-device", "usb-storage,bus=usb.0,drive=stick",
	})
	return b
}
