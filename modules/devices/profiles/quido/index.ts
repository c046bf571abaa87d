import { frozen } from "../../format/fields.js";
import type { Profile } from "../../format/profile.js";

export const QUIDO_PROFILES: readonly Profile[] = frozen([]);
