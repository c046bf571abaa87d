/** The models check frames by themselves, so that a mistake in the firmware's codecs cannot agree with itself. */

type Crc = (bytes: Uint8Array, length: number) => number;

function reflectedCrc16(polynomial: number): Crc {
  const table = Uint16Array.from({ length: 256 }, (_, entry) => {
    for (let bit = 0; bit < 8; bit++) entry = entry & 1 ? (entry >> 1) ^ polynomial : entry >> 1;
    return entry;
  });
  return (bytes, length) => {
    let crc = 0xffff;
    for (let at = 0; at < length; at++) crc = (crc >> 8) ^ table[(crc ^ bytes[at]) & 0xff];
    return crc;
  };
}

export const modbusCrc = reflectedCrc16(0xa001);
export const umbCrc = reflectedCrc16(0x8408);
