package vm

import "slices"

// USBModules are what a guest needs to see a stick, as /dev/sda.
var USBModules = []string{"xhci-pci", "usb-storage", "sd_mod"}

// WithUSBStick returns the board with a stick plugged in, whose contents are a
// file of the host.
func (b Board) WithUSBStick(image string) Board {
	b.qemu = slices.Concat(b.qemu, []string{
		"-drive", "if=none,id=stick,format=raw,cache=unsafe,file=" + image,
		"-device", "qemu-xhci,id=usb", "-device", "usb-storage,bus=usb.0,drive=stick",
	})
	return b
}
