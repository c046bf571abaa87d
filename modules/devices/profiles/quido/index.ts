import { frozen } from "../../format/fields.js";
import type { Profile } from "../../format/profile.js";
import { QUIDO_MODBUS } from "./modbus.js";
import { QUIDO } from "./spinel.js";

export const QUIDO_PROFILES: readonly Profile[] = frozen([QUIDO, QUIDO_MODBUS]);
