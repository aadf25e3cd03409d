// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A PCI driver whose device fills blocks by DMA, for processes to read where they lie.
 * QEMU's edu device has no data of its own, so it is first given a greeting to send.
 */
#include <linux/interrupt.h>
#include <linux/iopoll.h>
#include <linux/module.h>
#include <linux/pci.h>
#include <linux/rtpart_driver.h>

#define EDU_IRQ_STATUS	0x24
#define EDU_IRQ_ACK	0x64
#define EDU_SOURCE	0x80
#define EDU_TARGET	0x88
#define EDU_COUNT	0x90
#define EDU_COMMAND	0x98
#define EDU_RUN		BIT(0)
#define EDU_TO_RAM	BIT(1)
#define EDU_INTERRUPT	BIT(2)
#define EDU_BUFFER	0x40000	/* the device's own memory, as its DMA engine sees it */

/* Two readers of depth 2 can keep 8 blocks, and the device has one more. */
#define BLOCKS		9
#define READERS		2

static const char greeting[] = "hello from edu";

static unsigned int group;
module_param(group, uint, 0444);
MODULE_PARM_DESC(group, "the group that may read the blocks");

struct edu {
	void __iomem *registers;
	struct rtpart_ref *pool;
	void *block;	/* the one that the device has */
};

static void transfer(struct edu *edu, u32 command)
{
	bool to_ram = command & EDU_TO_RAM;
	dma_addr_t address;

	if (rtpart_ref_bus_addr(edu->pool, edu->block, &address) != RTPART_OK)
		return;
	writeq(address, edu->registers + (to_ram ? EDU_TARGET : EDU_SOURCE));
	writeq(EDU_BUFFER, edu->registers + (to_ram ? EDU_SOURCE : EDU_TARGET));
	writeq(sizeof(greeting), edu->registers + EDU_COUNT);
	writeq(command | EDU_RUN, edu->registers + EDU_COMMAND);
}

static int wait_until_idle(struct edu *edu)
{
	u32 command;

	/* A device that has gone reads as all ones. */
	return readl_poll_timeout(edu->registers + EDU_COMMAND, command,
				  !(command & EDU_RUN) || command == ~0U, 10000, 0);
}

static irqreturn_t edu_interrupt(int irq, void *data)
{
	struct edu *edu = data;
	u32 status = readl(edu->registers + EDU_IRQ_STATUS);
	void *next;

	if (!status)
		return IRQ_NONE;
	writel(status, edu->registers + EDU_IRQ_ACK);
	/* With no block free, the frame is dropped and its block filled again. */
	if (rtpart_ref_get_blk(edu->pool, &next) == RTPART_OK) {
		if (rtpart_ref_publish(edu->pool, edu->block, sizeof(greeting), NULL) != RTPART_OK)
			rtpart_ref_ret_blk(edu->pool, edu->block);
		edu->block = next;
	}
	transfer(edu, EDU_TO_RAM | EDU_INTERRUPT);
	return IRQ_HANDLED;
}

static int edu_probe(struct pci_dev *pci, const struct pci_device_id *id)
{
	const struct rtpart_device_attr attr = {
		.length = BLOCKS * PAGE_SIZE, .block_size = PAGE_SIZE, .readers = READERS,
		.gid = KGIDT_INIT(group), .mode = 0640,
	};
	struct edu *edu = devm_kzalloc(&pci->dev, sizeof(*edu), GFP_KERNEL);
	int error = edu ? pcim_enable_device(pci) : -ENOMEM;

	error = error ?: dma_set_mask_and_coherent(&pci->dev, DMA_BIT_MASK(28));
	if (error)
		return error;
	edu->registers = pcim_iomap_region(pci, 0, KBUILD_MODNAME);
	if (IS_ERR(edu->registers))
		return PTR_ERR(edu->registers);
	if (devm_rtpart_create(&pci->dev, "edu", &attr, &edu->pool) || rtpart_ref_get_blk(edu->pool, &edu->block))
		return -ENOMEM;
	pci_set_drvdata(pci, edu);
	pci_set_master(pci);

	memcpy(edu->block, greeting, sizeof(greeting));
	transfer(edu, 0);
	wait_until_idle(edu);
	memset(edu->block, 0, sizeof(greeting));

	error = request_irq(pci->irq, edu_interrupt, IRQF_SHARED, KBUILD_MODNAME, edu);
	if (!error)
		transfer(edu, EDU_TO_RAM | EDU_INTERRUPT);
	return error;
}

/* The partition has ended by now. Its memory stays until this returns, so the device must stop here. */
static void edu_remove(struct pci_dev *pci)
{
	struct edu *edu = pci_get_drvdata(pci);

	/* The line may be shared, and the last transfer must not raise it. */
	pci_intx(pci, false);
	free_irq(pci->irq, edu);
	wait_until_idle(edu);
	writel(~0, edu->registers + EDU_IRQ_ACK);
	pci_intx(pci, true);
}

static const struct pci_device_id edu_ids[] = { { PCI_DEVICE(0x1234, 0x11e8) }, {} };

static struct pci_driver edu_driver = {
	.name = KBUILD_MODNAME,
	.id_table = edu_ids,
	.probe = edu_probe,
	.remove = edu_remove,
};
module_pci_driver(edu_driver);

MODULE_DESCRIPTION("Sample driver that has QEMU's edu device fill rtpart blocks");
MODULE_LICENSE("Dual MIT/GPL");
